//! Which of the user's git settings and variables reach an address from a tracked file.
//!
//! Whatever is not listed here is held back, and that includes what a later git may add.

use std::path::Path;

use super::urls::authority;

/// `http.*` settings that say how to connect. Those for a proxy may hold its credentials, which only it gets.
const HTTP_SETTINGS: [&str; 22] = [
    "curloptresolve",
    "lowspeedlimit",
    "lowspeedtime",
    "maxrequests",
    "pinnedpubkey",
    "postbuffer",
    "proxy",
    "proxyauthmethod",
    "proxysslcainfo",
    "proxysslcert",
    "proxysslcertpasswordprotected",
    "proxysslkey",
    "schannelcheckrevoke",
    "schannelusesslcainfo",
    "sslbackend",
    "sslcainfo",
    "sslcapath",
    "sslcipherlist",
    "sslverify",
    "sslversion",
    "useragent",
    "version",
];

/// The same among git's variables, by how their names start.
const VARIABLES: [&str; 13] = [
    "GIT_ALLOW_PROTOCOL",
    "GIT_EXEC_PATH",
    "GIT_HTTP_LOW_SPEED_",
    "GIT_HTTP_PROXY_AUTHMETHOD",
    "GIT_HTTP_USER_AGENT",
    "GIT_PROTOCOL_FROM_USER",
    "GIT_PROXY_SSL_",
    "GIT_SSL_CAINFO",
    "GIT_SSL_CAPATH",
    "GIT_SSL_CIPHER_LIST",
    "GIT_SSL_NO_VERIFY",
    "GIT_SSL_VERSION",
    "GIT_TRACE",
];

/// Credential helpers that keep each secret under its own host.
const KEYED_HELPERS: [&str; 8] =
    ["store", "cache", "osxkeychain", "libsecret", "gnome-keyring", "manager", "manager-core", "wincred"];

/// Splits `SECTION.NAME` or `SECTION.SCOPE.NAME`.
pub(super) fn parts(key: &str) -> (&str, Option<&str>, &str) {
    let (section, rest) = key.split_once('.').unwrap_or((key, ""));
    match rest.rsplit_once('.') {
        Some((scope, name)) => (section, Some(scope), name),
        None => (section, None, rest),
    }
}

/// `dir` is where a relative path in `value` starts.
pub(super) fn setting(key: &str, value: &str, dir: &Path) -> bool {
    let (section, scope, name) = parts(key);
    let is_for_one_host = scope.is_some_and(names_one_host);
    match (section, name) {
        // Git would take the first host's headers, certificate and password along to the second.
        ("http", "followredirects") => false,
        ("http", "cookiefile") => is_for_one_host || has_a_domain_for_each_cookie(&dir.join(value)),
        // An empty header takes back those before it.
        ("http", "extraheader") => is_for_one_host || value.is_empty(),
        ("http", _) => is_for_one_host || HTTP_SETTINGS.contains(&name),
        ("credential", "helper") => is_for_one_host || value.is_empty() || is_keyed(value),
        // The other `credential.*` settings only tell a helper where to look.
        ("credential" | "protocol", _) | ("ssh", "variant") | ("core", "sshcommand") => true,
        _ => false,
    }
}

/// Whether git and curl may see a variable. No other is known to have them send a credential.
pub(super) fn variable(name: &str) -> bool {
    if name.starts_with("GIT_") {
        return VARIABLES.iter().any(|start| name.starts_with(start));
    }
    !["HOME", "XDG_CONFIG_HOME", "NETRC"].contains(&name)
}

/// Git also takes scopes such as `https://` and `https://*.example`, which strangers' hosts can match.
fn names_one_host(scope: &str) -> bool {
    let authority = if scope.contains("://") { authority(scope) } else { scope.split('/').next().unwrap_or_default() };
    let host = authority.rsplit('@').next().unwrap_or_default();
    host.starts_with(|first: char| first.is_ascii_alphanumeric() || first == '[')
        && host.chars().all(|letter| letter.is_ascii_alphanumeric() || "-._:[]".contains(letter))
}

/// Whether a helper is one of [`KEYED_HELPERS`], by name or by path, with no further command after it.
fn is_keyed(helper: &str) -> bool {
    let command = helper.replace("\\ ", "_");
    let program = command.split(' ').next().unwrap_or_default();
    let name = match program.rsplit_once('/') {
        Some((_, file)) => file.trim_end_matches(".exe").strip_prefix("git-credential-"),
        None => Some(program),
    };
    name.is_some_and(|name| KEYED_HELPERS.contains(&name)) && !helper.contains([';', '|', '&', '\n'])
}

/// Curl sends a cookie that has no domain to any host. A file that cannot be read is held back.
fn has_a_domain_for_each_cookie(file: &Path) -> bool {
    let Ok(bytes) = std::fs::read(file) else { return false };
    let is_safe = |line: &str| {
        let line = line.trim_start_matches("#HttpOnly_");
        let domain = line.split_once('\t').map(|(domain, _)| domain.trim_start_matches('.'));
        line.trim().is_empty()
            || line.starts_with('#')
            || domain.is_some_and(names_one_host) && !line.starts_with("Set-")
    };
    String::from_utf8_lossy(&bytes).lines().all(is_safe)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_credentials_that_are_kept_by_host_are_passed_on() {
        for (key, value, expected) in [
            ("http.https://forge.example/.extraheader", "Authorization: x", true),
            ("http.https://me@[::1]:8443.sslcert", "me.pem", true),
            ("http.https://*.example.sslcainfo", "ca.pem", true),
            ("http.proxy", "http://me:x@proxy.example", true),
            ("credential.helper", "store --file /somewhere/else", true),
            ("credential.helper", "/usr/lib/git-core/git-credential-libsecret", true),
            ("credential.helper", "/c/Program\\ Files/git-credential-manager.exe", true),
            ("credential.https://.helper", "cache", true),
            ("credential.https://forge.example.helper", "!any", true),
            ("credential.forge.example.helper", "!any", true),
            ("http.extraheader", "Authorization: x", false),
            ("http.https://*.example.extraheader", "Authorization: x", false),
            ("http.sslcert", "me.pem", false),
            ("http.delegation", "always", false),
            ("http.somethingnew", "x", false),
            ("http.https://forge.example.followredirects", "true", false),
            ("core.askpass", "program", false),
            ("credential.helper", "!f() { echo password=$TOKEN; }; f", false),
            ("credential.helper", "/home/me/bin/store", false),
            ("credential.helper", "cache get; echo password=x", false),
            ("credential.https://.helper", "!any", false),
            ("credential.https://me@.helper", "!any", false),
            ("credential.https:///path.helper", "!any", false),
            ("credential./path.helper", "!any", false),
            ("credential..helper", "!any", false),
            ("credential.https://*.*.helper", "!any", false),
        ] {
            assert_eq!(setting(key, value, Path::new(".")), expected, "{key} = {value}");
        }
    }
}
