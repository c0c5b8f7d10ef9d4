//! The tables whose rows a search index holds.

use crate::sqlite::tokens::{self, Token};
use crate::sqlite::{Kind, Object, Schema};

/// The tables that a virtual table indexes: its `content`, and those whose triggers write to it.
/// A view stands for the tables that it reads.
pub(super) fn sources(schema: &Schema, index: &Object) -> Vec<String> {
    let writes_to_it = |trigger: &&Object| {
        let words: Vec<_> = tokens::scan(&trigger.sql).collect();
        words.array_windows().any(|[before, name]| before.is("into") && name.name().eq_ignore_ascii_case(&index.name))
    };
    let mut names: Vec<String> =
        schema.of_kind(Kind::Trigger).filter(writes_to_it).map(|trigger| trigger.table.clone()).collect();
    names.extend(tokens::module_option(&index.sql, "content"));
    let mut found: Vec<&Object> = Vec::new();
    while let Some(name) = names.pop() {
        let Some(object) = schema.named(&name).filter(|object| !found.contains(object)) else { continue };
        found.push(object);
        if object.kind == Kind::View {
            names.extend(selected_from(&object.sql));
        }
    }
    found.into_iter().filter(|object| object.kind != Kind::View).map(|table| table.name.clone()).collect()
}

/// The names that stand where a table's can in the FROM clauses of `sql`.
fn selected_from(sql: &str) -> Vec<String> {
    let is_any = |word: &Token, words: &[&str]| words.iter().any(|other| word.is(other));
    let words: Vec<Token> = tokens::scan(sql).filter(|word| !word.is("main")).collect();
    // Whether a list of tables is open: here, and around each open bracket.
    let (mut is_in_a_list, mut outer) = (false, Vec::new());
    let (mut is_due, mut names) = (false, Vec::new());
    for word in &words {
        if word.is("(") {
            outer.push(is_in_a_list);
            is_in_a_list = is_due;
        } else if word.is(")") {
            is_in_a_list = outer.pop().unwrap_or(false);
        } else if is_any(word, &["from", "join"]) {
            (is_in_a_list, is_due) = (true, true);
        } else if is_any(word, &["select", "where", "group", "order", "window", "limit"]) {
            (is_in_a_list, is_due) = (false, false);
        } else if word.is(",") {
            is_due = is_in_a_list;
        } else if is_due && !word.is(".") {
            names.push(word.name());
            is_due = false;
        }
    }
    names
}

#[cfg(test)]
mod tests {
    use super::selected_from;

    #[test]
    fn columns_and_aliases_are_not_taken_for_tables() {
        let sql = r#"CREATE VIEW v AS SELECT no1, (SELECT no2, no3 FROM a) FROM main.b no4, ("c" JOIN d USING (no5, no6))
            LEFT JOIN (SELECT no7 FROM e) ON max(no8, no9), f WHERE no10 ORDER BY no11, no12"#;
        assert_eq!(selected_from(sql), ["a", "b", "c", "d", "e", "f"]);
    }
}
