//! What the names of tables and columns suggest.

use std::collections::BTreeMap;

use crate::sqlite::{Kind, Schema};

/// The words of a name in lower case, whether it is written `album_id`, `AlbumId` or `Blog::Post`.
pub(crate) fn words(name: &str) -> Vec<String> {
    let (mut words, mut before) = (Vec::<String>::new(), ' ');
    for letter in name.chars() {
        if letter.is_alphanumeric() {
            let starts_a_word = !before.is_alphanumeric() || letter.is_uppercase() && !before.is_uppercase();
            match words.last_mut() {
                Some(word) if !starts_a_word => word.extend(letter.to_lowercase()),
                _ => words.push(letter.to_lowercase().collect()),
            }
        }
        before = letter;
    }
    words
}

/// Whether a name has one of these words, in the singular or the plural. They are separated by spaces.
pub(crate) fn has_any(name: &str, wanted: &str) -> bool {
    words(name).iter().any(|word| wanted.split(' ').any(|one| is_same_noun(word, one)))
}

/// Whether a name has the noun of a table, as `num_stars` has that of `repo_stars`.
pub(crate) fn mentions(name: &str, table: &str) -> bool {
    words(table).last().is_some_and(|noun| has_any(name, noun))
}

/// Whether a name's last word is one of these, which are separated by spaces.
pub(crate) fn ends_in(name: &str, wanted: &str) -> bool {
    words(name).last().is_some_and(|word| wanted.split(' ').any(|one| one == word))
}

/// A noun, and what it may be in the other number.
fn forms(noun: &str) -> Vec<String> {
    let mut forms = vec![noun.to_owned(), format!("{noun}s"), format!("{noun}es")];
    for (one, many) in [("y", "ies"), ("person", "people"), ("child", "children"), ("f", "ves"), ("is", "es")] {
        forms.extend(noun.strip_suffix(one).map(|stem| format!("{stem}{many}")));
        forms.extend(noun.strip_suffix(many).map(|stem| format!("{stem}{one}")));
    }
    forms.extend(["s", "es"].iter().filter_map(|ending| noun.strip_suffix(ending)).map(str::to_owned));
    forms.retain(|form| !form.is_empty());
    forms
}

pub(crate) fn is_same_noun(one: &str, other: &str) -> bool {
    one.get(..1) == other.get(..1) && forms(one).iter().any(|form| form == other)
}

/// For a name such as `album_id` or `fk_album`, the words that say whose id it holds.
pub(crate) fn id_stem(column: &str) -> Option<Vec<String>> {
    let is_id = |word: &String| ["id", "ids", "fk", "pk", "ref", "rowid", "fid"].contains(&word.as_str());
    match &words(column)[..] {
        [stem @ .., last] if is_id(last) => Some(stem.to_vec()),
        [stem @ .., id, value] if is_id(id) && value == "value" => Some(stem.to_vec()),
        [first, stem @ ..] if is_id(first) => Some(stem.to_vec()),
        _ => None,
    }
}

/// The ordinary tables of a schema, to be found by what other names call them.
pub(crate) struct TableNames {
    /// By all their words, joined.
    whole: BTreeMap<String, Vec<String>>,
    /// By their last words, as `blog_post` is by `post`.
    endings: BTreeMap<String, Vec<String>>,
}

impl TableNames {
    pub fn new(schema: &Schema) -> Self {
        let mut names = Self { whole: BTreeMap::new(), endings: BTreeMap::new() };
        for table in schema.of_kind(Kind::Table).filter(|table| schema.shadow_owner(&table.name).is_none()) {
            let words = words(&table.name);
            names.whole.entry(words.concat()).or_default().push(table.name.clone());
            for start in 1..words.len() {
                names.endings.entry(words[start..].concat()).or_default().push(table.name.clone());
            }
        }
        names
    }

    /// The tables that these words, or the last of them, may mean. Of several, those that start like
    /// `near` are preferred.
    pub fn find(&self, stem: &[String], near: &str) -> Vec<String> {
        for start in 0..stem.len() {
            for index in [&self.whole, &self.endings] {
                let forms = forms(&stem[start..].concat());
                let mut found: Vec<String> =
                    forms.iter().filter_map(|form| index.get(form)).flatten().cloned().collect();
                found.sort();
                found.dedup();
                let is_near = |table: &String| words(table).first() == words(near).first();
                if found.iter().any(is_near) {
                    found.retain(is_near);
                }
                if !found.is_empty() {
                    return found;
                }
            }
        }
        Vec::new()
    }

    /// The tables of one word that `word` may be short for, as `repo` is for `repository`.
    pub fn starting_with(&self, word: &str) -> Vec<String> {
        if word.len() < 4 && !["org", "cat"].contains(&word) {
            return Vec::new();
        }
        let is_longer = |table: &&String| matches!(&words(table)[..], [only] if only.starts_with(word));
        let from_there = self.whole.range(word.to_owned()..).take_while(|(name, _)| name.starts_with(word));
        from_there.flat_map(|(_, tables)| tables).filter(is_longer).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_every_style_of_name() {
        for name in ["media_type_id", "MediaTypeId", "mediaTypeID", "Media::Type id"] {
            assert_eq!(words(name), ["media", "type", "id"], "{name}");
        }
    }

    #[test]
    fn knows_plurals() {
        for (one, many) in [("reply", "replies"), ("box", "boxes"), ("course", "courses"), ("person", "people")] {
            assert!(is_same_noun(one, many) && is_same_noun(many, one), "{one}");
        }
        assert!(!is_same_noun("post", "poster"));
    }
}
