//! Which addresses git fetches from and pushes to, once `insteadOf` and `pushInsteadOf` have been applied.

use std::collections::HashSet;
use std::path::Path;

use super::Settings;

pub(super) struct Urls {
    pub fetch: String,
    pub push: Vec<String>,
}

/// Which of the user's rules may rewrite an address.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rules {
    All,
    /// Git matches a rule as a prefix of the text, so one that is meant for `forge.example` also gives its
    /// login to `forge.example.other.example`. These are the rules that spell out all of the resulting host.
    ForWholeHosts,
}

impl Urls {
    pub fn of_remote(settings: &Settings, name: &str) -> Self {
        let mut urls = values(settings, &format!("remote.{name}.url"));
        if urls.is_empty() {
            urls.push(name);
        }
        Self::new(settings, &urls, &values(settings, &format!("remote.{name}.pushurl")), Rules::All)
    }

    pub fn of_address(settings: &Settings, url: &str, rules: Rules) -> Self {
        Self::new(settings, &[url], &[], rules)
    }

    /// The hosts that are pushed to and not fetched from. A relative path starts in `dir`.
    pub fn push_only(&self, dir: &Path) -> Vec<String> {
        self.push.iter().filter(|url| **url != self.fetch && !is_a_placeholder(dir, url)).cloned().collect()
    }

    fn new(settings: &Settings, urls: &[&str], push_urls: &[&str], rules: Rules) -> Self {
        let rewritten = |url: &&str| rewrite(settings, "insteadof", url, rules).unwrap_or_else(|| (*url).to_owned());
        let mut push: Vec<String> = push_urls.iter().map(rewritten).collect();
        if push.is_empty() {
            push.extend(urls.iter().filter_map(|url| rewrite(settings, "pushinsteadof", url, rules)));
        }
        if push.is_empty() {
            push.extend(urls.iter().map(rewritten));
        }
        let mut seen = HashSet::new();
        push.retain(|url| seen.insert(url.clone()));
        Self { fetch: rewritten(&urls[0]), push }
    }
}

/// People turn pushing off with a `pushurl` such as `no_push`, which names no host.
fn is_a_placeholder(dir: &Path, url: &str) -> bool {
    let is_absent = |suffix: &&str| matches!(dir.join(format!("{url}{suffix}")).try_exists(), Ok(false));
    url == "/dev/null" || !url.contains(['/', ':']) && ["", ".git"].iter().all(is_absent)
}

/// The values of a key that may be repeated. An empty one clears those before it.
fn values<'s>(settings: &'s Settings, key: &str) -> Vec<&'s str> {
    let all: Vec<&str> = settings.iter().filter(|(known, _)| known == key).map(|(_, value)| value.as_str()).collect();
    all.rsplit(|value| value.is_empty()).next().unwrap_or_default().to_vec()
}

/// Applies the first of the longest rules that match.
fn rewrite(settings: &Settings, kind: &str, url: &str, rules: Rules) -> Option<String> {
    let mut best: Option<(usize, String)> = None;
    for (key, prefix) in settings {
        let Some((base, name)) = key.strip_prefix("url.").and_then(|rest| rest.rsplit_once('.')) else { continue };
        let Some(rest) = url.strip_prefix(prefix.as_str()) else { continue };
        let result = format!("{base}{rest}");
        let is_allowed = rules == Rules::All || authority(base) == authority(&result);
        if name == kind && is_allowed && best.as_ref().is_none_or(|(longest, _)| prefix.len() > *longest) {
            best = Some((prefix.len(), result));
        }
    }
    best.map(|(_, result)| result)
}

/// The login, host and port of a URL or of `HOST:PATH`.
pub(super) fn authority(url: &str) -> &str {
    let (rest, ends): (_, &[char]) = match url.split_once("://") {
        Some((_, rest)) => (rest, &['/']),
        None => (url, &['/', ':']),
    };
    rest.split(ends).next().unwrap_or_default()
}

/// As git decides: anything with a colon before its first slash is an address.
pub(super) fn is_a_path(url: &str) -> bool {
    url.starts_with("file://") || !url.split('/').next().is_some_and(|first| first.contains(':'))
}

pub(super) fn is_http(url: &str) -> bool {
    url.starts_with("https://") || url.starts_with("http://")
}

#[cfg(test)]
mod tests {
    use super::super::owned;
    use super::*;

    #[test]
    fn a_rule_rewrites_a_tracked_address_only_to_a_host_that_it_spells_out() {
        for (base, prefix, url, expected) in [
            ("https://ci:x@a.example", "https://a.example", "https://a.example/r", "https://ci:x@a.example/r"),
            ("git@a.example:", "https://a.example/", "https://a.example/r", "git@a.example:r"),
            ("/mirrors/", "https://a.example/", "https://a.example/r", "/mirrors/r"),
            ("https://cache.example/", "https://", "https://a.example/r", "https://cache.example/a.example/r"),
            ("https://ci:x@a.example", "https://a.example", "https://a.example.b.example/r", ""),
            ("https://ci:x@a.example", "https://a.example", "https://a.example:8443/r", ""),
            ("https://ci:x@a.example", "https://a.example/", "https://a.example/.b.example/r", ""),
            ("https://ci:x@a.example", "ssh://a.example", "ssh://a.example@b.example/r", ""),
            ("https://ci:x@", "https://", "https://b.example/r", ""),
        ] {
            let expected = if expected.is_empty() { url } else { expected };
            for kind in ["insteadof", "pushinsteadof"] {
                let urls =
                    Urls::of_address(&owned(&[(&format!("url.{base}.{kind}"), prefix)]), url, Rules::ForWholeHosts);
                assert_eq!(urls.push, [expected], "{base} for {prefix}");
                assert_eq!(urls.fetch, if kind == "insteadof" { expected } else { url });
            }
        }
    }

    #[test]
    fn a_remote_has_the_addresses_that_git_gives_it() {
        let rules =
            [("url./long/.insteadof", "a:b/"), ("url./short/.insteadof", "a:"), ("url./push/.pushinsteadof", "c:")];
        let (url, push_url) = ("remote.o.url", "remote.o.pushurl");
        for remote in [
            &[(url, "a:b/r")][..],
            &[(url, "a:r"), (url, "/second")],
            &[(url, "c:r")],
            &[(url, "a:r"), (url, "c:r")],
            &[(url, "c:r"), (push_url, "c:s"), (push_url, "a:s")],
        ] {
            let dir = tempfile::tempdir().unwrap();
            let git = |args: &[&str]| {
                let output = crate::git::command(dir.path()).args(args).output().unwrap();
                assert!(output.status.success());
                String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect::<Vec<_>>()
            };
            git(&["init", "--quiet"]);
            let settings = owned(&[&rules[..], remote].concat());
            for (key, value) in &settings {
                git(&["config", "--add", key, value]);
            }
            let urls = Urls::of_remote(&settings, "o");
            assert_eq!(git(&["remote", "get-url", "o"]), [urls.fetch]);
            assert_eq!(git(&["remote", "get-url", "--push", "--all", "o"]), urls.push);
        }
    }
}
