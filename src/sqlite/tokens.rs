//! Just enough of SQL's lexical rules to read the definitions that SQLite has already accepted.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Token<'s> {
    pub text: &'s str,
    pub start: usize,
}

impl Token<'_> {
    /// Whether this is the given keyword or punctuation, unquoted.
    pub fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// The token without its quotes.
    pub fn name(&self) -> String {
        let inner = || self.text.get(1..self.text.len().saturating_sub(1)).unwrap_or_default();
        match self.text.chars().next() {
            Some('[') => inner().to_owned(),
            Some(mark @ ('"' | '\'' | '`')) => inner().replace(&format!("{mark}{mark}"), &mark.to_string()),
            _ => self.text.to_owned(),
        }
    }
}

/// The tokens of `sql`, without white space and comments.
pub(crate) fn scan(sql: &str) -> impl Iterator<Item = Token<'_>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        loop {
            let rest = &sql[at..];
            let through =
                |skip: usize, end: &str| rest[skip..].find(end).map_or(rest.len(), |found| skip + found + end.len());
            let in_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '$') || !c.is_ascii();
            let (length, counts) = match rest.chars().next()? {
                '-' if rest.starts_with("--") => (through(2, "\n"), false),
                '/' if rest.starts_with("/*") => (through(2, "*/"), false),
                '[' => (through(1, "]"), true),
                '"' | '\'' | '`' => {
                    let mut length = through(1, &rest[..1]);
                    while rest[length..].starts_with(&rest[..1]) {
                        length = through(length + 1, &rest[..1]);
                    }
                    (length, true)
                }
                first if in_word(first) => (rest.find(|c| !in_word(c)).unwrap_or(rest.len()), true),
                first => (1, !first.is_ascii_whitespace()),
            };
            at += length;
            if counts {
                return Some(Token { text: &rest[..length], start: at - length });
            }
        }
    })
}

/// The comma-separated items between the first parenthesis of `tokens` and its partner, and the
/// tokens after them.
pub(crate) fn list<'t, 's>(tokens: &'t [Token<'s>]) -> (Vec<&'t [Token<'s>]>, &'t [Token<'s>]) {
    let (mut items, mut depth, mut start) = (Vec::new(), 0usize, 0);
    for (at, token) in tokens.iter().enumerate() {
        match (token.text, depth) {
            ("(", 0) => (depth, start) = (1, at + 1),
            ("(", _) => depth += 1,
            ("," | ")", 1) => {
                items.extend((start < at).then(|| &tokens[start..at]));
                start = at + 1;
                if token.is(")") {
                    return (items, &tokens[start..]);
                }
            }
            (")", 2..) => depth -= 1,
            _ => {}
        }
    }
    (items, &[])
}

/// The text that `tokens` span in `sql`.
pub(crate) fn span<'s>(sql: &'s str, tokens: &[Token]) -> &'s str {
    tokens.first().zip(tokens.last()).map_or("", |(first, last)| &sql[first.start..last.end()])
}

/// The tokens in a form that ignores layout, quoting and the case of everything but strings.
pub(crate) fn canonical(sql: &str) -> Vec<String> {
    scan(sql)
        .map(
            |token| {
                if token.text.starts_with('\'') { token.text.to_owned() } else { token.name().to_ascii_lowercase() }
            },
        )
        .collect()
}

/// The module of a `CREATE VIRTUAL TABLE` statement in lower case, and its arguments.
pub(crate) fn module(sql: &str) -> (String, Vec<&str>) {
    let tokens: Vec<Token> = scan(sql).skip_while(|token| !token.is("using")).skip(1).collect();
    let name = tokens.first().map(|token| token.name().to_ascii_lowercase()).unwrap_or_default();
    (name, list(&tokens).0.into_iter().map(|item| span(sql, item)).collect())
}

/// The value of a virtual table's `option = value` argument.
pub(crate) fn module_option(sql: &str, option: &str) -> Option<String> {
    module(sql).1.into_iter().find_map(|argument| match &scan(argument).collect::<Vec<_>>()[..] {
        [name, equals, value @ ..] if name.is(option) && equals.is("=") => {
            Some(value.first().map(Token::name).unwrap_or_default())
        }
        _ => None,
    })
}

/// A `CREATE TABLE` statement in pieces, each as it was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Definition {
    /// Each column's name and whole definition.
    pub columns: Vec<(String, String)>,
    pub constraints: Vec<String>,
    /// `WITHOUT ROWID` and `STRICT`.
    pub options: String,
}

impl Definition {
    pub fn parse(sql: &str) -> Self {
        let tokens: Vec<Token> = scan(sql).collect();
        let (items, options) = list(&tokens);
        let (constraints, columns): (Vec<&[Token]>, Vec<&[Token]>) = items.into_iter().partition(|item| {
            ["constraint", "primary", "unique", "check", "foreign"].iter().any(|word| item[0].is(word))
        });
        Self {
            columns: columns.into_iter().map(|item| (item[0].name(), span(sql, item).to_owned())).collect(),
            constraints: constraints.into_iter().map(|item| span(sql, item).to_owned()).collect(),
            options: span(sql, options).to_owned(),
        }
    }

    /// The definitions of the columns that `ALTER TABLE ADD COLUMN` would have to add to reach
    /// `later`, or `None` if the two differ in any other way.
    pub fn columns_added_by<'d>(&self, later: &'d Self) -> Option<&'d [(String, String)]> {
        let same = |a: &str, b: &str| canonical(a) == canonical(b);
        let (kept, added) = later.columns.split_at_checked(self.columns.len())?;
        let alike = self.columns.iter().zip(kept).all(|(a, b)| a.0 == b.0 && same(&a.1, &b.1))
            && same(&self.constraints.join(","), &later.constraints.join(","))
            && same(&self.options, &later.options);
        alike.then_some(added)
    }

    pub fn sql(&self, table: &str) -> String {
        let items: Vec<&str> =
            self.columns.iter().map(|(_, sql)| sql).chain(&self.constraints).map(String::as_str).collect();
        format!("CREATE TABLE {} ({}) {}", super::quote(table), items.join(", "), self.options).trim_end().to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_a_definition_around_quotes_and_comments() {
        let sql = "CREATE TABLE \"a(\" (\"x,\"\"y\" TEXT DEFAULT ',)', -- c, (\n [z] CHECK (z IN (1, 2)), /* , */ UNIQUE (z)) STRICT";
        let definition = Definition::parse(sql);
        assert_eq!(definition.columns[0], ("x,\"y".to_owned(), "\"x,\"\"y\" TEXT DEFAULT ',)'".to_owned()));
        assert_eq!(definition.columns[1].1, "[z] CHECK (z IN (1, 2))");
        assert_eq!((definition.constraints, definition.options), (vec!["UNIQUE (z)".to_owned()], "STRICT".to_owned()));
    }

    #[test]
    fn reads_module_options() {
        let sql = "CREATE VIRTUAL TABLE f USING FTS5(body, content = 'my posts', tokenize='porter')";
        assert_eq!(module(sql).0, "fts5");
        assert_eq!(module_option(sql, "content").as_deref(), Some("my posts"));
        assert_eq!(module_option(sql, "content_rowid"), None);
    }
}
