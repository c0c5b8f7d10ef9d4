//! The numbers that the bundled SQLite may round to other 15 digits than the old versions do.
//!
//! It rounds to 18 digits and then to 15, so it rounds up from …4995 where they round down. They also
//! differ among themselves on a number that is all but halfway. About one REAL in a thousand is affected.

use super::formula::Formula;
use super::probe::{Probe, Telling};
use crate::diff::{Side, pages};
use crate::error::{Error, Result, unless_unfit};
use crate::sqlite::btree::Pages;
use crate::sqlite::{Digits, Kind, State, Value};

/// Stops if `result`, which was computed with 15 digits, keeps such a number that none of `inputs` vouches for.
pub(super) fn check(inputs: &[&State], result: &State) -> Result<()> {
    let side = Side::of(result)?;
    let mut formulas = Vec::new();
    for formula in Formula::all(&side)? {
        if !is_as_in_any(inputs, &side, &formula)? {
            formulas.push(formula);
        }
    }
    for formula in &formulas {
        let mut earlier = Vec::new();
        for input in inputs {
            let alike = |own: &Formula| own.table.name == formula.table.name && own.outputs == formula.outputs;
            earlier.extend(Formula::all(&Side::of(input)?)?.into_iter().filter(alike).map(|own| (*input, own)));
        }
        unless_unfit(check_rows(result, formula, &earlier))?;
    }
    Ok(())
}

fn check_rows(result: &State, formula: &Formula, earlier: &[(&State, Formula)]) -> Result<()> {
    let probe = Probe::new(result, formula)?;
    let witnesses = earlier.iter().map(|(state, own)| Probe::new(state, own)).collect::<Result<Vec<_>>>()?;
    probe.each_telling(None, |row| {
        let texts = probe.in_full(&row)?;
        let Some(number) = texts.iter().find_map(|text| find_in(text)) else { return Ok(()) };
        // What is not as ours would be has come from the application.
        if !probe.holds(&row, Digits::Fifteen)? || is_vouched_for(&row, &texts, &witnesses)? {
            return Ok(());
        }
        Err(Error::stopped(
            format!(
                "{} needs {number}, in row {} of {}, rounded to 15 digits, and versions of SQLite disagree on the last",
                formula.label(),
                Value::key_text(&row.key),
                formula.table.name
            ),
            "Have the application store that number with 15 digits or fewer, then run the command again. Or make this \
             change with the application's own SQLite.",
        ))
    })
}

/// Whether an input has the same row, and keeps for it just what `db` computes.
fn is_vouched_for(row: &Telling, texts: &[String], witnesses: &[Probe]) -> Result<bool> {
    for witness in witnesses {
        if let Some(own) = witness.find(&row.key)?
            && witness.in_full(&own)? == texts
            && witness.holds(&own, Digits::Fifteen)?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether the formula's table, with its indexes or shadow tables, is page for page that of an input.
fn is_as_in_any(inputs: &[&State], result: &Side, formula: &Formula) -> Result<bool> {
    let file = Pages::new(&result.state.image)?;
    for input in inputs {
        let Some(differing) = pages::differing(&input.image, &result.state.image)? else { continue };
        let mut is_same = true;
        for object in result.schema.objects.iter().filter(|object| matches!(object.kind, Kind::Table | Kind::Index)) {
            let owner = result.schema.shadow_owner(&object.table).map_or(&object.table, |owner| &owner.name);
            if is_same && *owner == formula.table.name {
                is_same = file.tree(object.root)?.intersection(&differing).is_empty();
            }
        }
        if is_same {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The first borderline number in a text whose numbers have up to 18 digits.
pub(super) fn find_in(text: &str) -> Option<&str> {
    let is_borderline = |number: &&str| {
        let (mantissa, exponent) = number.split_once('e').unwrap_or((number, "0"));
        let digits = mantissa.replace('.', "");
        let digits = digits.trim_matches('0');
        if !mantissa.contains('.') || !(16..=18).contains(&digits.len()) {
            return false;
        }
        // The old versions scale a number by repeated multiplication, which costs extreme ones some precision.
        let margin = if exponent.parse::<i32>().is_ok_and(|exponent| exponent.abs() > 30) { 20 } else { 0 };
        format!("{:0<3}", &digits[15..]).parse::<i32>().is_ok_and(|rest| (rest - 500).abs() <= margin)
    };
    let mut rest = text;
    std::iter::from_fn(|| {
        rest = &rest[rest.find(|c: char| c.is_ascii_digit())?..];
        let end_of = |from: usize| {
            rest[from..].find(|c: char| !c.is_ascii_digit() && c != '.').map_or(rest.len(), |length| from + length)
        };
        let mut end = end_of(0);
        if rest[end..].starts_with("e+") || rest[end..].starts_with("e-") {
            end = end_of(end + 2);
        }
        let number;
        (number, rest) = rest.split_at(end);
        Some(number)
    })
    .find(is_borderline)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_number_that_is_halfway_after_fifteen_digits() {
        assert_eq!(find_in("0.300000000000000044,-0.7218247454176695"), Some("0.7218247454176695"));
        assert_eq!(find_in("[9.85132552686453503e+129]"), Some("9.85132552686453503e+129"));
        assert_eq!(find_in("0.333333333333333315 1234567890123455 0.5 9.85132552686453503"), None);
    }
}
