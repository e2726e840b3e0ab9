//! Reads the rows of a file as spreadsheets and scripts save it.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read, Seek};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::{Map, Value};

use super::row::{Fields, IDENTIFIERS, column, letters};
use super::standing;
use super::{ImportError, Result, invalid};

const MAX_ROW_BYTES: u64 = 64 * 1024;
/// How far down the header may be, below titles and empty rows.
const HEADER_WITHIN: u64 = 20;
const MAX_IGNORED: usize = 100;

pub(super) struct Rows {
    text: BufReader<Box<dyn Read + Send>>,
    /// `None` for JSON Lines.
    table: Option<Table>,
    number: u64,
    ignored: BTreeSet<String>,
    ended: bool,
}

struct Table {
    delimiter: u8,
    columns: Vec<Option<&'static str>>,
}

impl Table {
    /// With the delimiter that finds the most columns, if one of them identifies a user.
    fn headed_by(line: &str) -> Option<Self> {
        let split =
            |delimiter| Self { delimiter, columns: cells(line, delimiter).iter().map(|name| column(name)).collect() };
        let best = b"|\t;,".map(split).into_iter().max_by_key(|table| (table.known(), table.columns.len()));
        best.filter(|table| table.columns.iter().flatten().any(|name| IDENTIFIERS.contains(name)))
    }

    fn known(&self) -> usize {
        self.columns.iter().flatten().count()
    }
}

impl Rows {
    /// Refuses the whole file if it has a column that cannot safely be ignored.
    pub(super) fn open(file: File, encoding: &'static Encoding) -> Result<Self> {
        let mut rows = Self::from_start(file.try_clone()?, encoding)?;
        if rows.table.is_some() {
            return Ok(rows);
        }
        // JSON Lines has no header, so the last line can still bring a new column.
        while let Ok(Some(line)) = rows.line() {
            let object: Map<String, Value> = serde_json::from_str(&line).unwrap_or_default();
            for (name, value) in object.iter().filter(|(name, _)| column(name).is_none()) {
                ensure_harmless(name, value)?;
            }
        }
        Self::from_start(file, encoding)
    }

    /// Finds the format, and for CSV the header and its delimiter.
    fn from_start(mut file: File, encoding: &'static Encoding) -> Result<Self> {
        file.rewind()?;
        let text: Box<dyn Read + Send> =
            Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(file));
        let mut rows =
            Self { text: BufReader::new(text), table: None, number: 0, ignored: BTreeSet::new(), ended: false };

        while let Some(line) = rows.line()?.filter(|_| rows.number < HEADER_WITHIN) {
            if line.trim_start().starts_with('{') {
                return Ok(rows.unread(line));
            }
            if line.trim_start().starts_with("[{") || line.trim() == "[" {
                return Err(invalid("body", "this is a JSON array; send JSON Lines, with one object on each line"));
            }
            rows.number += 1;
            let Some(table) = Table::headed_by(&line) else { continue };
            // A title can name a column too. The header is then the next row that is not empty, and names more.
            let mut ahead = String::new();
            let mut better = false;
            while let Some(next) = rows.line()? {
                ahead += &next;
                if next.contains(char::is_alphanumeric) || ahead.len() as u64 > MAX_ROW_BYTES {
                    better = Table::headed_by(&next).is_some_and(|other| other.known() > table.known());
                    break;
                }
            }
            rows = rows.unread(ahead);
            if better {
                continue;
            }
            let columns = || table.columns.iter().flatten();
            if let Some(name) = columns().find(|name| columns().filter(|other| other == name).count() > 1) {
                return Err(invalid("body", format_args!("two columns mean {name}")));
            }
            for name in cells(&line, table.delimiter) {
                match column(&name) {
                    None => standing::ensure_harmless(&name)?,
                    Some(standing::STATE) => {}
                    Some(_) => continue,
                }
                rows.ignore(name);
            }
            return Ok(Self { table: Some(table), ..rows });
        }
        Err(invalid("body", "no header in the first 20 rows has a column named email, mobile or username"))
    }

    fn unread(self, lines: String) -> Self {
        Self { text: BufReader::new(Box::new(Cursor::new(lines).chain(self.text))), ..self }
    }

    pub(super) fn ignored(self) -> Vec<String> {
        self.ignored.into_iter().collect()
    }

    fn ignore(&mut self, name: String) {
        if !name.trim().is_empty() && self.ignored.len() < MAX_IGNORED {
            self.ignored.insert(name.chars().take(64).collect());
        }
    }

    /// One line, ending in LF, CRLF or a lone CR.
    fn line(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        while !line.ends_with(b"\n") {
            let buffer = self.text.fill_buf()?;
            if buffer.is_empty() {
                break;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\r' | b'\n')).map_or(buffer.len(), |at| at + 1);
            line.extend(&buffer[..end]);
            self.text.consume(end);
            if line.pop_if(|byte| *byte == b'\r').is_some() && !self.text.fill_buf()?.starts_with(b"\n") {
                line.push(b'\n');
            }
            if line.len() as u64 > MAX_ROW_BYTES {
                return Err(too_long());
            }
        }
        Ok((!line.is_empty()).then(|| String::from_utf8_lossy(&line).into_owned()))
    }

    /// The next row's text. A quoted cell may span lines.
    fn record(&mut self) -> Result<Option<String>> {
        let Some(mut record) = self.line()? else { return Ok(None) };
        while self.table.as_ref().is_some_and(|table| unpadded(&record, table.delimiter).1) {
            record +=
                &self.line()?.ok_or_else(|| invalid("row", "a quote is never closed, so the rest was not read"))?;
            if record.len() as u64 > MAX_ROW_BYTES {
                return Err(too_long());
            }
        }
        Ok(Some(record))
    }

    /// `None` for an empty row.
    fn fields(&mut self, record: &str) -> Result<Option<Fields>> {
        if record.contains(char::REPLACEMENT_CHARACTER) {
            return Err(invalid("row", "has bytes that are no text in the file's encoding"));
        }
        if let Some(table) = &self.table {
            let cells = cells(record, table.delimiter);
            if cells.iter().skip(table.columns.len()).any(|cell| !cell.is_empty()) {
                return Err(invalid("row", "has more cells than the header; quote a value that holds the delimiter"));
            }
            let empty = cells.iter().all(String::is_empty);
            let fields = table.columns.iter().zip(cells).filter_map(|(name, cell)| Some(((*name)?, cell)));
            return Ok((!empty).then(|| fields.filter(|(_, cell)| !cell.is_empty()).collect()));
        }
        if record.trim().is_empty() {
            return Ok(None);
        }
        let object: HashMap<String, Value> =
            serde_json::from_str(record).map_err(|_| invalid("row", "is not a JSON object"))?;
        let mut fields = Fields::new();
        for (name, value) in object {
            let known = column(&name);
            if let Some(twice) = standing::column(&letters(&name)).filter(|name| fields.contains_key(name)) {
                return Err(invalid("row", format_args!("two fields mean {twice}")));
            }
            if known.is_none_or(|known| known == standing::STATE) {
                self.ignore(name);
            }
            match (known, value) {
                (None, _) | (Some(_), Value::Null) => {}
                (Some(name), Value::String(text)) => {
                    fields.extend((!text.trim().is_empty()).then(|| (name, text.trim().to_owned())))
                }
                (Some(name), Value::Array(_) | Value::Object(_)) => {
                    return Err(invalid(name, "must be a single value"));
                }
                (Some(name), other) => drop(fields.insert(name, other.to_string())),
            }
        }
        Ok(Some(fields))
    }
}

impl Iterator for Rows {
    type Item = (u64, Result<Fields>);

    fn next(&mut self) -> Option<Self::Item> {
        while !self.ended {
            self.number += 1;
            let record = self.record();
            self.ended = !matches!(record, Ok(Some(_)));
            if let Some(fields) = record.transpose()?.and_then(|record| self.fields(&record)).transpose() {
                return Some((self.number, fields));
            }
        }
        None
    }
}

/// Looks at a field that will be ignored, and at all within it. One that is empty says nothing.
fn ensure_harmless(name: &str, value: &Value) -> Result {
    match value {
        Value::Null => Ok(()),
        Value::Array(items) => items.iter().try_for_each(|item| ensure_harmless(name, item)),
        Value::Object(fields) => {
            standing::ensure_harmless(name)?;
            fields.iter().try_for_each(|(name, value)| ensure_harmless(name, value))
        }
        _ => Ok(standing::ensure_harmless(name)?),
    }
}

fn cells(record: &str, delimiter: u8) -> Vec<String> {
    let (mut builder, (record, _)) = (csv::ReaderBuilder::new(), unpadded(record, delimiter));
    let mut reader = builder.has_headers(false).delimiter(delimiter).buffer_capacity(512).from_reader(&*record);
    reader.records().flatten().next().iter().flatten().map(|cell| cell.trim().to_owned()).collect()
}

/// The record without the spaces that open a cell, which would hide its quote from the CSV reader; and whether it
/// ends inside quotes.
fn unpadded(record: &str, delimiter: u8) -> (Vec<u8>, bool) {
    #[derive(Clone, Copy, PartialEq)]
    enum At {
        Start,
        Plain,
        Quoted,
        AfterQuote,
    }

    let (mut at, mut kept) = (At::Start, Vec::with_capacity(record.len()));
    for byte in record.bytes() {
        at = match (at, byte) {
            (At::Start, b' ') => continue,
            (At::Quoted, b'"') => At::AfterQuote,
            (At::Start | At::AfterQuote, b'"') | (At::Quoted, _) => At::Quoted,
            _ if byte == delimiter => At::Start,
            _ => At::Plain,
        };
        kept.push(byte);
    }
    (kept, at == At::Quoted)
}

fn too_long() -> ImportError {
    invalid("row", "is longer than 64 KiB, so the rest was not read; is a quote left open?")
}
