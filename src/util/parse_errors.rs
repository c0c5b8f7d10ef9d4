//! What the parsers of TOML and JSON say, in the words of whoever edits such a file.

/// By how the parser's phrase starts.
const KINDS: [(&str, &str); 17] = [
    ("a sequence", "a list, such as [\"a\", \"b\"]"),
    ("sequence", "a list"),
    ("a map", "a table of names and values"),
    ("struct ", "a table of names and values"),
    ("map", "a table"),
    ("a string", "text in quotes"),
    ("string", "text"),
    ("a boolean", "true or false"),
    ("boolean", "true or false"),
    ("a nonzero", "a whole number above 0"),
    ("usize", "a whole number"),
    ("u64", "a whole number"),
    ("u32", "a whole number"),
    ("i64", "a whole number"),
    ("floating point", "a fraction"),
    ("integer", "this number"),
    ("enum ", "text in quotes"),
];

/// `key` is the file's word for a name, such as "setting". No value is repeated, since one may be a secret.
pub(crate) fn plain(why: &str, key: &str) -> String {
    let why = why.trim().replace('\n', "; ");
    let (why, place) = match why.rsplit_once(" at line ") {
        Some((why, place)) => (why, format!(" at line {place}")),
        None => (&*why, String::new()),
    };
    reworded(why, key).unwrap_or_else(|| why.to_owned()) + &place
}

fn reworded(why: &str, key: &str) -> Option<String> {
    let kind = |phrase: &str| {
        KINDS.iter().find(|(start, _)| phrase.starts_with(start)).map_or(phrase, |(_, plain)| *plain).to_owned()
    };
    if let Some(rest) = why.strip_prefix("invalid type: ").or_else(|| why.strip_prefix("invalid value: ")) {
        let (found, wanted) = rest.rsplit_once(", expected ")?;
        return Some(format!("this must be {}, not {}", kind(wanted), kind(found)));
    }
    if let Some(rest) = why.strip_prefix("unknown field `") {
        let (name, known) = rest.split_once('`')?;
        let known: Vec<&str> = known.split('`').skip(1).step_by(2).collect();
        let distance = |other: &&&str| strsim::damerau_levenshtein(&name.to_lowercase(), other);
        return Some(match known.iter().min_by_key(distance).filter(|nearest| distance(nearest) <= 2) {
            Some(nearest) => format!("unknown {key} `{name}`; did you mean `{nearest}`?"),
            None => format!("unknown {key} `{name}`; those here are {}", known.join(", ")),
        });
    }
    if why.contains("untagged enum") || why.starts_with("invalid length") {
        return Some(format!("this is not in a form that the {key} takes"));
    }
    let rest = why.strip_prefix("missing field ").map(|name| format!("the {key} {name} is missing"));
    rest.or_else(|| Some(format!("unknown value {}", why.strip_prefix("unknown variant ")?)))
}
