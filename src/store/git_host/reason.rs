//! Why a host refused a call, going by its words and git's, and what to do about it.

use super::address::Address;
use crate::git::throwaway::Refusal;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    OtherHash,
    Moved,
    Secrets,
    Throttled,
    Size,
    CommitRules,
    Deletion,
    BranchRules,
    ReadOnly,
    /// The host let the push begin, and answered 403 once it was told the refs.
    RefsForbidden,
    Login,
    Damage,
    HostFault,
    RefNames,
    /// A hook said no, in words that are not known.
    Declined,
    NotFound,
    Network,
}

/// The first row with a phrase that was said decides, so particular causes come before git's general words.
const PHRASES: [(Reason, &[&str]); 16] = [
    (Reason::OtherHash, &["mismatched algorithms", "hash algorithm"]),
    (Reason::Moved, &["returned error: 30"]),
    (Reason::Secrets, &["secrets", "secret detect", "secret scan", "push protection", "leaks found"]),
    (Reason::Throttled, &["error: 429", "rate limit", "too many requests"]),
    (
        Reason::Size,
        &["exceeds", "too large", "larger than", "error: 413", "http 413", "quota", "size limit", "over the limit"],
    ),
    (
        Reason::CommitRules,
        &[
            "verified signature",
            "must be signed",
            "unsigned commit",
            "committer",
            "author '",
            "author's",
            "author email",
            "commit message",
            "signed-off-by",
        ],
    ),
    (Reason::Deletion, &["deletion prohibited", "denying ref deletion", "cannot delete", "to delete protected"]),
    (Reason::BranchRules, &["protected branch", "creations being restricted", "branch name", "through a pull request"]),
    (Reason::ReadOnly, &["archived", "read-only", "read only"]),
    (Reason::RefsForbidden, &["rpc failed; http 403"]),
    (
        Reason::Login,
        &[
            "authentication failed",
            "could not read username",
            "could not read password",
            "permission denied",
            "error: 401",
            "error: 403",
            "denied to",
            "not allowed to push code",
        ],
    ),
    (Reason::Damage, &DAMAGE),
    (
        Reason::HostFault,
        &["cannot lock ref", "failed to update ref", "unpacker error", "no space left", "internal server error"],
    ),
    (Reason::RefNames, &["hidden ref", "funny ref", "prohibited by gerrit", "only branches"]),
    (Reason::Declined, &["[remote rejected]"]),
    (Reason::NotFound, &["not found", "does not appear to be a git repository", "host key verification"]),
];

const DAMAGE: [&str; 7] = [
    "possible repository corruption",
    "is corrupt",
    "bad object",
    "not our ref",
    "inflate: data stream error",
    "did not receive expected object",
    "did not send all necessary objects",
];

/// Whether git says that an object in the host's repository is corrupt or gone.
pub(super) fn is_about_damage(Refusal(said): &Refusal) -> bool {
    DAMAGE.iter().any(|phrase| said.contains(phrase))
}

impl Reason {
    pub fn of(Refusal(said): &Refusal) -> Self {
        // A repository may well be called `secrets` or `quota`.
        let words: Vec<&str> = said.split_whitespace().filter(|word| !word.contains('/')).collect();
        let said = words.join(" ").to_lowercase();
        let row = PHRASES.iter().find(|(_, phrases)| phrases.iter().any(|phrase| said.contains(phrase)));
        row.map_or(Self::Network, |(reason, _)| *reason)
    }

    pub fn hint(self, address: &Address) -> String {
        const BUCKET: &str = "move to a bucket with `db remote set`";
        const LOGIN: &str =
            "`db` uses your own git credentials. Check that `git fetch` and `git push` work with this host.";
        let refs = &address.refs;
        let exempt = if address.is_among_branches() {
            format!(
                "Exempt the branches under {refs}/ from that rule, or take the data out of branches with `db remote set '{}'`.",
                address.outside_branches()
            )
        } else {
            format!("Exempt {refs}/ from that rule, or use a separate repository, or {BUCKET}.")
        };
        let other_refs = if address.is_among_branches() {
            format!("Allow branches under {refs}/ on the host, or {BUCKET}.")
        } else {
            format!(
                "If the host takes only branches, run `db remote set '{}'`; every clone then fetches the data too. Or move to a bucket.",
                address.among_branches()
            )
        };
        match self {
            Self::Moved => "The repository has moved. Give its new address to `db remote set` or `git remote set-url`.".to_owned(),
            Self::Secrets => format!(
                "The host's secret scanning found what looks like a secret in the data, and would under any ref. Delete it \
                 from the database, list its table in `local_tables`, or encrypt with `db key new`. If it is no secret, allow \
                 it as the host says, or {BUCKET}."
            ),
            Self::Throttled => "The host limits how often it is called. Wait, then run the command again.".to_owned(),
            Self::Size => format!(
                "The host limits the size of a push or of the repository, and one push of `db` is up to 128 MiB. Raise that limit, or {BUCKET}."
            ),
            Self::CommitRules => format!(
                "The host has a rule for commits, and those that hold the data are unsigned, by db@invalid, with the message \"db data\". {exempt}"
            ),
            Self::Deletion => format!("The host has a rule against deleting refs, which `db gc` and its marks need. {exempt}"),
            Self::BranchRules => format!("The host has a rule for which refs may be made. {exempt}"),
            Self::ReadOnly => "The repository, or your key to it, is read-only. Check that `git push` works with this host.".to_owned(),
            Self::RefsForbidden => format!("{LOGIN} If they do, the host or a proxy forbids these refs. {other_refs}"),
            Self::Login => LOGIN.to_owned(),
            Self::Damage => "The host's repository is damaged. Have its administrator run `git fsck` there and remove each \
                             broken ref with `git update-ref -d`, then run `db fsck --deep --repair`."
                .to_owned(),
            Self::HostFault => {
                "The host could not store the push. Run the command again, and tell its administrator if that fails too.".to_owned()
            }
            Self::RefNames => other_refs,
            Self::Declined => format!(
                "The host has taken refs under {refs}/ before, so the cause is in its own words above. Ask its administrator, or {BUCKET}."
            ),
            Self::NotFound => "Check the address with `db remote` and `git remote -v`, and that `git fetch` works.".to_owned(),
            Self::OtherHash | Self::Network => {
                "Check the network and that `git fetch` works, then run the command again. What has arrived is not sent twice.".to_owned()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_is_put_down_to_its_own_cause() {
        let declined = "! [remote rejected] refs/db/main/a -> refs/db/main/a (pre-receive hook declined)";
        for (said, expected) in [
            (
                "GH013: Repository rule violations found - GITHUB PUSH PROTECTION - Push cannot contain secrets",
                Reason::Secrets,
            ),
            ("PUSH BLOCKED: Secrets detected in code changes", Reason::Secrets),
            ("GH013: Repository rule violations found - Commits must have verified signatures.", Reason::CommitRules),
            ("GitLab: Committer's email 'db@invalid' does not follow the pattern", Reason::CommitRules),
            ("GitLab: Commit message does not follow the pattern", Reason::CommitRules),
            (
                "GH013: Repository rule violations found - Cannot create ref due to creations being restricted.",
                Reason::BranchRules,
            ),
            ("GitLab: You are not allowed to push code to protected branches on this project.", Reason::BranchRules),
            ("GitLab: You are not allowed to push code to this project.", Reason::Login),
            ("fatal: pack exceeds maximum allowed size", Reason::Size),
            ("error: cannot lock ref 'refs/db/main/a'", Reason::HostFault),
            ("(prohibited by Gerrit: not permitted: create)", Reason::RefNames),
            ("To https://forge.example/team/secrets-quota.git", Reason::Declined),
        ] {
            assert_eq!(Reason::of(&Refusal(format!("remote: {said} {declined}"))), expected, "{said}");
        }
        for (said, expected) in [
            ("error: RPC failed; HTTP 403 curl 22 The requested URL returned error: 403", Reason::RefsForbidden),
            (
                "fatal: unable to access 'https://forge.example/a/': The requested URL returned error: 403",
                Reason::Login,
            ),
            (
                "remote: This repository was archived so it is read-only. The requested URL returned error: 403",
                Reason::ReadOnly,
            ),
            ("fatal: the remote end hung up unexpectedly", Reason::Network),
        ] {
            assert_eq!(Reason::of(&Refusal(said.to_owned())), expected, "{said}");
        }
    }
}
