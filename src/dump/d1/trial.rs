//! Loading a dump into a SQLite that is as strict as D1's.
//!
//! The limits and the functions are those of wrangler's local D1, which runs Cloudflare's own runtime.

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;

use super::limits::{MAX_COLUMNS, MAX_STATEMENT, REMOVE, cannot_hold, is_internal};
use crate::diff::{Comparison, Side};
use crate::error::{Complaint, Error, Result};
use crate::sqlite::{Conn, Image, Kind, Object, Spool, State, quote, script, tokens};

const MAX_PATTERN: usize = 50;
const LIMITS: [(Limit, usize); 7] = [
    (Limit::SQLITE_LIMIT_SQL_LENGTH, MAX_STATEMENT),
    (Limit::SQLITE_LIMIT_COLUMN, MAX_COLUMNS),
    (Limit::SQLITE_LIMIT_LIKE_PATTERN_LENGTH, MAX_PATTERN),
    (Limit::SQLITE_LIMIT_COMPOUND_SELECT, 5),
    (Limit::SQLITE_LIMIT_EXPR_DEPTH, 100),
    (Limit::SQLITE_LIMIT_FUNCTION_ARG, 127),
    (Limit::SQLITE_LIMIT_ATTACHED, 0),
];

/// Those that our SQLite has, and that D1 lacks or forbids.
const MISSING_FUNCTIONS: &str = "ceiling fts3_tokenizer fts5 fts5_get_locale fts5_insttoken fts5_locale fts5_source_id if \
    json_array_insert json_error_position json_pretty jsonb_array_insert load_extension log10 matchinfo offsets optimize \
    power rtreedepth rtreenode soundex sqlite_compileoption_get sqlite_compileoption_used sqlite_log sqlite_source_id \
    sqlite_version subtype unistr unistr_quote";

/// Fails unless the dump loads, gives the rows of `source`, and leaves views and triggers that work.
pub(super) fn load(source: &Side, dump: &mut Spool) -> Result<()> {
    source.schema.objects.iter().try_for_each(check_patterns)?;
    let mut trial = State::open(Image::blank(source.state.image.scratch())?)?;
    make_strict(&mut trial.conn)?;
    script::run(&trial.conn, dump.reader()?, |_| {}).map_err(|error| match error.is_about_content() {
        true => cannot_hold(format!("this database: a trial load failed at {}", error.reason()), REMOVE),
        false => error,
    })?;

    let at_home = source.state.fork()?;
    at_home.conn.enable_triggers(true)?;
    // Triggers and views come first, since a fault of theirs shows in their tables too.
    let kinds = [Kind::Trigger, Kind::View, Kind::Table].into_iter().flat_map(|kind| source.schema.of_kind(kind));
    for object in kinds.filter(|object| !is_internal(object) && source.schema.shadow_owner(&object.name).is_none()) {
        for statement in uses_of(&at_home.conn, object) {
            let Err(error) = trial.conn.prepare(&statement) else { continue };
            // What does not work here either is no fault of D1's.
            if at_home.conn.prepare(&statement).err().is_none_or(|own| own.complaint() == Complaint::NeedsApplication) {
                let what = format!("the {} {}: {}", object.kind.keyword(), object.name, error.reason());
                return Err(cannot_hold(what, REMOVE));
            }
        }
    }
    check_rows(source, &trial.plain()?)
}

fn make_strict(conn: &mut Conn) -> Result<()> {
    conn.enable_triggers(true)?;
    conn.enforce_checks(true)?;
    conn.run("PRAGMA foreign_keys = ON")?;
    for (limit, most) in LIMITS {
        conn.set_limit(limit, most as i32)?;
    }
    Ok(conn.authorizer(Some(|context: AuthContext<'_>| match context.action {
        AuthAction::Function { function_name }
            if MISSING_FUNCTIONS.split(' ').any(|name| name.eq_ignore_ascii_case(function_name)) =>
        {
            Authorization::Deny
        }
        _ => Authorization::Allow,
    }))?)
}

/// SQLite measures a pattern only when a row meets it, which may be long after the load.
fn check_patterns(object: &Object) -> Result<()> {
    let words: Vec<_> = tokens::scan(&object.sql).filter(|token| !token.is("(")).collect();
    for [operator, pattern] in words.array_windows() {
        if (operator.is("like") || operator.is("glob"))
            && pattern.text.starts_with('\'')
            && pattern.name().len() > MAX_PATTERN
        {
            let what = format!(
                "the {} {}: it has a LIKE or GLOB pattern of over {MAX_PATTERN} bytes",
                object.kind.keyword(),
                object.name
            );
            return Err(cannot_hold(what, "Split the pattern into shorter ones."));
        }
    }
    Ok(())
}

/// Statements that cannot be prepared unless the object's own SQL can be.
fn uses_of(conn: &Conn, object: &Object) -> Vec<String> {
    let table = quote(&object.table);
    let insert = format!("INSERT INTO {table} DEFAULT VALUES");
    let event =
        tokens::scan(&object.sql).find(|token| ["insert", "update", "delete"].iter().any(|word| token.is(word)));
    match object.kind {
        Kind::Table => vec![insert],
        Kind::View => vec![format!("SELECT * FROM {table}")],
        Kind::Trigger if event.is_some_and(|event| event.is("insert")) => vec![insert],
        Kind::Trigger if event.is_some_and(|event| event.is("delete")) => vec![format!("DELETE FROM {table}")],
        Kind::Trigger => {
            let columns = conn.rows("SELECT name FROM pragma_table_info(?)", &[object.table.as_str().into()]);
            columns
                .into_iter()
                .flatten()
                .map(|column| format!("UPDATE {table} SET {} = NULL", quote(&column[0].name())))
                .collect()
        }
        Kind::Index | Kind::VirtualTable => Vec::new(),
    }
}

fn check_rows(source: &Side, loaded: &State) -> Result<()> {
    let comparison = Comparison::new(source.state, loaded)?;
    for (label, table) in comparison.visible_tables()? {
        let is_exported = source.schema.named(&label).is_some_and(|object| !is_internal(object));
        if is_exported {
            comparison.visible_rows(&table, &mut |_, _| -> Result<(), Error> {
                Err(cannot_hold(format!("the table {label}: its rows would not be the same there"), REMOVE))
            })?;
        }
    }
    Ok(())
}
