//! Users' text in Markdown.

use std::ops::Range;

use super::ui::escape;

/// Text that Markdown shows as it is, also in a table.
pub(super) fn markdown(text: &str) -> String {
    let (text, mut written) = (escape(text), String::new());
    let mut rest = &*text;
    // A bare URL becomes a link with its backslashes in it, so it goes in a code span and needs none.
    while let Some(url) = find_url(rest) {
        written += &format!("{}`{}`", escape_marks(&rest[..url.start]), &rest[url.clone()]);
        rest = &rest[url.end..];
    }
    written + &escape_marks(rest)
}

fn escape_marks(text: &str) -> String {
    let plain = |c: char| match c {
        '<' => "&lt;".to_owned(),
        '&' => "&amp;".to_owned(),
        // A mention would notify somebody.
        '@' => "@&#8203;".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '#' | '$' => format!("\\{c}"),
        _ => c.to_string(),
    };
    text.chars().map(plain).collect()
}

/// The first run that GitHub's Markdown would make a link of.
pub(super) fn find_url(text: &str) -> Option<Range<usize>> {
    let lower = text.to_ascii_lowercase();
    let start = ["http://", "https://", "ftp://", "www."].iter().filter_map(|opening| lower.find(opening)).min()?;
    let length = text[start..].find(|c: char| c.is_whitespace() || "`|<>\"'\\".contains(c));
    Some(start..length.map_or(text.len(), |length| start + length))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_set_apart_and_nothing_after_it_gets_through() {
        assert_eq!(markdown("a_b https://x.test/a_b?c&d#e *"), r"a\_b `https://x.test/a_b?c&d#e` \*");
        assert_eq!(markdown("www.x.test/`<b>|@me"), r"`www.x.test/`\`&lt;b>\|@&#8203;me");
    }
}
