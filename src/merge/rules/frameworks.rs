//! The rules that come with well-known frameworks.

use std::collections::BTreeMap;

use super::rule::{Finding, Stated};

pub(super) fn findings() -> Vec<Finding> {
    // The test below holds the file to this form.
    let known: BTreeMap<String, Stated> = toml::from_str(include_str!("frameworks.toml")).unwrap_or_default();
    let mut all = Vec::new();
    for (framework, rules) in known {
        let evidence = Some(format!("it is {framework}'s table"));
        all.extend(rules.findings().into_iter().map(|finding| Finding { evidence: evidence.clone(), ..finding }));
    }
    all
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_file_is_read() {
        assert!(super::findings().iter().any(|finding| finding.table == "django_migrations"));
    }
}
