//! Finding out with which digits the things that a state keeps were computed.

use super::formula::{Formula, Keeper};
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Conn, Digits, Keying, State, Value, quote, quote_all};

/// What a formula gives one row; `None` if a partial index leaves the row out.
type Outputs = Option<Vec<Value>>;

/// A row for which a formula gives other values with 15 digits than with 17.
pub(super) struct Telling {
    pub key: Vec<Value>,
    fifteen: Outputs,
    seventeen: Outputs,
}

impl Telling {
    fn with(&self, digits: Digits) -> &Outputs {
        if digits == Digits::Fifteen { &self.fifteen } else { &self.seventeen }
    }
}

/// One formula in one state. Its methods fail about content where only the application can compute the formula.
pub(super) struct Probe<'f> {
    formula: &'f Formula,
    /// A connection of its own, whose digits it changes at will.
    conn: Conn,
}

impl<'f> Probe<'f> {
    pub fn new(state: &State, formula: &'f Formula) -> Result<Self> {
        Ok(Self { formula, conn: Digits::Fifteen.during(|| state.plain())?.conn })
    }

    fn table(&self) -> String {
        format!("main.{}", quote(&self.formula.table.name))
    }

    fn condition(&self) -> &str {
        match &self.formula.kept_in {
            Keeper::Index { condition: Some(condition), .. } => condition,
            _ => "1",
        }
    }

    /// A query for each row's key, whether the formula applies to it, and its outputs.
    fn select(&self) -> String {
        let (table, condition) = (&self.formula.table, self.condition());
        let outputs: Vec<String> =
            self.formula.outputs.iter().map(|output| format!("CASE WHEN {condition} THEN {output} END")).collect();
        let key = quote_all(table.key_names());
        format!("SELECT {key}, CASE WHEN {condition} THEN 1 END, {} FROM {}", outputs.join(", "), self.table())
    }

    /// Compares two rows of [`Probe::select`].
    fn telling(&self, mut fifteen: Vec<Value>, mut seventeen: Vec<Value>) -> Option<Telling> {
        if fifteen == seventeen {
            return None;
        }
        let width = self.formula.table.key.len();
        let outputs = |row: &mut Vec<Value>| (!row[width].is_null()).then(|| row.split_off(width + 1));
        let key = fifteen[..width].to_vec();
        Some(Telling { key, fifteen: outputs(&mut fifteen), seventeen: outputs(&mut seventeen) })
    }

    /// Visits the telling rows among all, or among the `newest` so many.
    pub fn each_telling(&self, newest: Option<u32>, mut visit: impl FnMut(Telling) -> Result<()>) -> Result<()> {
        let table = &self.formula.table;
        // An index would supply the values that it has, in place of computed ones.
        let mut sql = self.select() + if table.is_virtual() { "" } else { " NOT INDEXED" };
        if let Some(count) = newest {
            if table.keying != Keying::Clustered {
                sql += &format!(" ORDER BY {} DESC", table.rowid_sql()?);
            }
            sql += &format!(" LIMIT {count}");
        }
        let (mut old_rows, mut new_rows) = (self.conn.prepare(&sql)?, self.conn.prepare(&sql)?);
        loop {
            self.conn.print_reals_with(Digits::Fifteen)?;
            let old = old_rows.next_row()?;
            self.conn.print_reals_with(Digits::Seventeen)?;
            let (Some(old), Some(new)) = (old, new_rows.next_row()?) else { return Ok(()) };
            if let Some(row) = self.telling(old, new) {
                visit(row)?;
            }
        }
    }

    /// The row with this key, if it is there and is a telling one.
    pub fn find(&self, key: &[Value]) -> Result<Option<Telling>> {
        let sql = format!("{} WHERE {}", self.select(), self.formula.table.key_condition());
        let (old, new) = (self.first(&sql, key, Digits::Fifteen)?, self.first(&sql, key, Digits::Seventeen)?);
        Ok(old.zip(new).and_then(|(old, new)| self.telling(old, new)))
    }

    /// The row's inputs and outputs as text, with each REAL in them printed to 18 digits.
    pub fn in_full(&self, row: &Telling) -> Result<Vec<String>> {
        let reals = self.formula.inputs.iter().map(|input| format!("iif(typeof({input}) = 'real', {input}, NULL)"));
        let texts: Vec<String> = reals.chain(self.formula.outputs.clone()).map(|sql| format!("{sql} || ''")).collect();
        let sql =
            format!("SELECT {} FROM {} WHERE {}", texts.join(", "), self.table(), self.formula.table.key_condition());
        Ok(self.first(&sql, &row.key, Digits::Eighteen)?.iter().flatten().map(Value::name).collect())
    }

    /// How many rows the formula applies to.
    pub fn count(&self, digits: Digits) -> Result<i64> {
        self.conn.print_reals_with(digits)?;
        self.conn.integer(&format!("SELECT count(*) FROM {} NOT INDEXED WHERE {}", self.table(), self.condition()))
    }

    /// Whether the state keeps for this row what the formula gives with `digits`.
    pub fn holds(&self, row: &Telling, digits: Digits) -> Result<bool> {
        match (row.with(digits), row.with(digits.other())) {
            (Some(outputs), _) => self.keeps(&row.key, outputs, digits),
            (None, Some(outputs)) => Ok(!self.keeps(&row.key, outputs, digits.other())?),
            (None, None) => Ok(true),
        }
    }

    fn keeps(&self, key: &[Value], outputs: &[Value], digits: Digits) -> Result<bool> {
        let (mut source, mut terms, mut parameters) = (self.table(), Vec::new(), outputs.to_vec());
        match &self.formula.kept_in {
            Keeper::Column(column) => terms.push(format!("{} IS ? COLLATE BINARY", quote(column))),
            Keeper::Index { name, collations, condition } => {
                source += &format!(" INDEXED BY {}", quote(name));
                for (output, collation) in self.formula.outputs.iter().zip(collations) {
                    terms.push(format!("{output} IS ? COLLATE {}", quote(collation)));
                }
                terms.extend(condition.clone());
            }
            Keeper::Words => {
                let phrases: Vec<String> =
                    outputs.iter().filter(|text| !text.is_null()).map(|text| format!("\"{}\"", text.name())).collect();
                terms.push(format!("{} MATCH ?", quote(&self.formula.table.name)));
                parameters = vec![phrases.join(" ").as_str().into()];
            }
        }
        terms.push(self.formula.table.key_condition());
        parameters.extend_from_slice(key);
        Ok(self.first(&format!("SELECT 1 FROM {source} WHERE {}", terms.join(" AND ")), &parameters, digits)?.is_some())
    }

    fn first(&self, sql: &str, parameters: &[Value], digits: Digits) -> Result<Option<Vec<Value>>> {
        self.conn.print_reals_with(digits)?;
        self.conn.prepare(sql)?.first(parameters)
    }
}

/// Which digits the rows show. A row that fits both, or neither, shows none.
#[derive(Default)]
pub(super) struct Votes {
    /// Whether there is any telling row.
    pub matter: bool,
    fifteen: bool,
    seventeen: bool,
    /// Once a row has shown these, no more are looked up.
    sought: Option<Digits>,
}

impl Votes {
    pub fn seeking(digits: Digits) -> Self {
        Self { sought: Some(digits), ..Self::default() }
    }

    /// Adds every formula of these states. `newest` is as for [`Probe::each_telling`].
    pub fn with_all(mut self, states: &[&State], newest: Option<u32>) -> Result<Self> {
        for state in states {
            let formulas = match Side::of(state).and_then(|side| Formula::all(&side)) {
                // `db reset` asks this of a damaged database, which shows nothing.
                Err(error) if error.is_corrupt() => continue,
                formulas => formulas?,
            };
            for formula in formulas {
                self.add(state, &formula, newest)?;
            }
        }
        Ok(self)
    }

    /// A formula that only the application can compute adds none, and nor do damaged rows.
    pub fn add(&mut self, state: &State, formula: &Formula, newest: Option<u32>) -> Result<()> {
        let probe = Probe::new(state, formula)?;
        let counted = probe.each_telling(newest, |row| {
            self.matter = true;
            if self.sought.is_some_and(|digits| self.show(digits)) {
                return Ok(());
            }
            let (fifteen, seventeen) = (probe.holds(&row, Digits::Fifteen)?, probe.holds(&row, Digits::Seventeen)?);
            self.fifteen |= fifteen && !seventeen;
            self.seventeen |= seventeen && !fifteen;
            Ok(())
        });
        match counted {
            Err(error) if error.is_about_content() => Ok(()),
            outcome => outcome,
        }
    }

    pub fn show(&self, digits: Digits) -> bool {
        if digits == Digits::Fifteen { self.fifteen } else { self.seventeen }
    }

    pub fn unanimous(&self) -> Option<Digits> {
        [Digits::Fifteen, Digits::Seventeen].into_iter().find(|digits| self.show(*digits) && !self.show(digits.other()))
    }
}
