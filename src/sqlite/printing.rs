//! Stand-ins for the SQL functions that print a REAL with 17 digits whatever their connection is set to.

use std::collections::VecDeque;
use std::ffi::CStr;
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use rusqlite::functions::{Aggregate, Context, FunctionFlags, SubType, WindowAggregate};
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, Error, Result, ffi};

use super::Digits;

/// The subtype with which SQLite marks text as JSON.
const JSON: u32 = b'J' as u32;

pub(super) fn register(conn: &Connection, digits: &Arc<AtomicI32>) -> Result<()> {
    let plain = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC | FunctionFlags::SQLITE_INNOCUOUS;
    let flags = plain | FunctionFlags::SQLITE_SUBTYPE | FunctionFlags::SQLITE_RESULT_SUBTYPE;
    let printer = Printer(digits.clone());
    for (prefix, is_binary) in [("json", false), ("jsonb", true)] {
        for (noun, is_object) in [("array", false), ("object", true)] {
            let container = Container { printer: printer.clone(), is_binary, is_object };
            let (name, arguments) = (format!("{prefix}_group_{noun}"), container.arguments_per_member() as i32);
            conn.create_window_function(&*name, arguments, flags, container.clone())?;
            conn.create_scalar_function(&*format!("{prefix}_{noun}"), -1, flags, move |call| container.of(call))?;
        }
    }
    let for_json = printer.clone();
    conn.create_scalar_function("json_quote", 1, flags, move |call| Ok((for_json.json(call, 0)?, Some(JSON))))?;
    conn.create_scalar_function("quote", 1, plain, move |call| printer.literal(call.get_raw(0)))
}

#[derive(Clone)]
struct Printer(Arc<AtomicI32>);

impl Printer {
    fn real(&self, number: f64) -> String {
        let mut buffer = [0u8; 40];
        // SAFETY: SQLite writes at most the stated length, NUL included, and the format takes an int and a double.
        unsafe {
            ffi::sqlite3_snprintf(40, buffer.as_mut_ptr().cast(), c"%!0.*g".as_ptr(), self.0.load(Relaxed), number)
        };
        CStr::from_bytes_until_nul(&buffer).unwrap_or_default().to_string_lossy().into_owned()
    }

    /// One argument as JSON.
    fn json(&self, call: &Context, at: usize) -> Result<String> {
        Ok(match call.get_raw(at) {
            ValueRef::Null => "null".to_owned(),
            ValueRef::Integer(number) => number.to_string(),
            ValueRef::Real(number) => self.real(number),
            ValueRef::Text(text) if call.get_subtype(at) == JSON => utf8(text)?.to_owned(),
            ValueRef::Text(text) => json_string(utf8(text)?),
            ValueRef::Blob(bytes) => built_in("SELECT json_quote(?)", Value::Blob(bytes.into()))?,
        })
    }

    /// What `quote()` gives.
    fn literal(&self, value: ValueRef) -> Result<String> {
        Ok(match value {
            ValueRef::Null => "NULL".to_owned(),
            ValueRef::Integer(number) => number.to_string(),
            ValueRef::Real(number) => {
                let text = self.real(number);
                // The old versions then print 21 digits, of which the last vary with version and processor.
                if self.0.load(Relaxed) == Digits::Fifteen as i32 && text.parse() != Ok(number) {
                    return Err(refusal(format!(
                        "only the application's SQLite can tell what its quote() makes of {number:?}"
                    )));
                }
                text
            }
            ValueRef::Text(text) => {
                format!("'{}'", utf8(text)?.split('\0').next().unwrap_or_default().replace('\'', "''"))
            }
            ValueRef::Blob(bytes) => format!("X'{}'", super::Value::hex(bytes).to_ascii_uppercase()),
        })
    }
}

/// A function that makes a JSON array or object.
#[derive(Clone)]
struct Container {
    printer: Printer,
    is_binary: bool,
    is_object: bool,
}

/// One for each row of an aggregate. A row whose label is NULL has no member.
type Members = VecDeque<Option<String>>;
type Output = (Value, SubType);

impl Container {
    fn arguments_per_member(&self) -> usize {
        1 + usize::from(self.is_object)
    }

    fn of(&self, call: &Context) -> Result<Output> {
        if !call.len().is_multiple_of(self.arguments_per_member()) {
            return Err(refusal("json_object() requires an even number of arguments"));
        }
        let mut members = Members::new();
        for at in (0..call.len()).step_by(self.arguments_per_member()) {
            if self.is_object && !matches!(call.get_raw(at), ValueRef::Text(_)) {
                return Err(refusal("json_object() labels must be TEXT"));
            }
            members.push_back(self.member(call, at)?);
        }
        self.enclose(&members)
    }

    fn member(&self, call: &Context, at: usize) -> Result<Option<String>> {
        if !self.is_object {
            return self.printer.json(call, at).map(Some);
        }
        let label = match call.get_raw(at) {
            ValueRef::Null => return Ok(None),
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => json_string(utf8(bytes)?),
            ValueRef::Integer(_) | ValueRef::Real(_) => json_string(&self.printer.json(call, at)?),
        };
        Ok(Some(format!("{label}:{}", self.printer.json(call, at + 1)?)))
    }

    fn enclose(&self, members: &Members) -> Result<Output> {
        let inner = members.iter().flatten().map(String::as_str).collect::<Vec<_>>().join(",");
        let text = Value::Text(if self.is_object { format!("{{{inner}}}") } else { format!("[{inner}]") });
        let value = if self.is_binary { built_in("SELECT jsonb(?)", text)? } else { text };
        Ok((value, Some(JSON)))
    }
}

impl Aggregate<Members, Output> for Container {
    fn init(&self, _: &mut Context) -> Result<Members> {
        Ok(Members::new())
    }

    fn step(&self, call: &mut Context, members: &mut Members) -> Result<()> {
        members.push_back(self.member(call, 0)?);
        Ok(())
    }

    fn finalize(&self, _: &mut Context, members: Option<Members>) -> Result<Output> {
        self.enclose(&members.unwrap_or_default())
    }
}

impl WindowAggregate<Members, Output> for Container {
    fn value(&self, members: Option<&mut Members>) -> Result<Output> {
        self.enclose(members.as_deref().unwrap_or(&Members::new()))
    }

    fn inverse(&self, _: &mut Context, members: &mut Members) -> Result<()> {
        members.pop_front();
        Ok(())
    }
}

fn json_string(text: &str) -> String {
    let mut json = String::from('"');
    for character in text.chars() {
        match character {
            '"' => json.push_str("\\\""),
            '\\' => json.push_str("\\\\"),
            '\u{8}' => json.push_str("\\b"),
            '\t' => json.push_str("\\t"),
            '\n' => json.push_str("\\n"),
            '\u{c}' => json.push_str("\\f"),
            '\r' => json.push_str("\\r"),
            '\0'..' ' => {
                let _ = write!(json, "\\u{:04x}", u32::from(character));
            }
            other => json.push(other),
        }
    }
    json + "\""
}

/// Runs a query on a connection that has SQLite's own functions.
fn built_in<T: rusqlite::types::FromSql>(sql: &str, argument: Value) -> Result<T> {
    thread_local! {
        static PLAIN: Result<Connection> = Connection::open_in_memory();
    }
    PLAIN.with(|conn| match conn {
        Ok(conn) => conn.prepare_cached(sql)?.query_row([argument], |row| row.get(0)),
        Err(error) => Err(refusal(error.to_string())),
    })
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| refusal("text that is not UTF-8 cannot be quoted as an SQLite before 3.52 would"))
}

fn refusal(why: impl Into<String>) -> Error {
    Error::UserFunctionError(why.into().into())
}

#[cfg(test)]
mod tests {
    use crate::sqlite::{Conn, Digits};

    fn old() -> Conn {
        Digits::Fifteen.during(Conn::scratch).unwrap()
    }

    #[test]
    fn the_stand_ins_agree_with_sqlite_where_digits_do_not_count() {
        let values =
            "WITH t (k, v) AS (VALUES ('a', 1), ('b\"', 2.5), (3, 'it''s \\ é' || char(1, 8, 9, 10, 12, 13, 31, 127)),
            ('d', NULL), ('e', 1e300), ('f', -9e999), ('g', jsonb('[1]')))";
        for expression in [
            "json_array(v, json('{\"x\":1}'), '{}', json_array())",
            "jsonb_array(v, json_object('k', v))",
            "json_object('k', v, 'l', json_quote(v))",
            "jsonb_object('k', v)",
            "json_set('{}', '$.k', json_array(v))",
            "quote(v)",
            "json_group_array(v)",
            "jsonb_group_array(json_array(v))",
            "json_group_object(k, v)",
            "jsonb_group_object(k, v)",
            "json_group_array(v) FILTER (WHERE 0)",
            "json_group_array(v) OVER (ROWS 1 PRECEDING)",
        ] {
            let sql = format!("{values} SELECT {expression} FROM t");
            assert_eq!(
                old().rows(&sql, &[]).unwrap(),
                Conn::scratch().unwrap().rows(&sql, &[]).unwrap(),
                "{expression}"
            );
        }
    }

    #[test]
    fn json_has_fifteen_digits_and_quote_refuses_to_guess() {
        let sql = "SELECT json_object('a', 0.1 + 0.2, 'b', json_set('[]', '$[0]', 1.0 / 3))";
        assert_eq!(old().value(sql, &[]).unwrap().name(), r#"{"a":0.3,"b":[0.333333333333333]}"#);
        assert!(old().value("SELECT quote(0.1 + 0.2)", &[]).unwrap_err().is_about_content());
    }
}
