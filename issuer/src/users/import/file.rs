//! Reads the rows of a file as spreadsheets and scripts save it.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde_json::Value;

use super::row::{Fields, IDENTIFIERS, column};
use crate::error::{Error, Result};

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

impl Rows {
    /// Finds the encoding, the format, and for CSV the header and its delimiter.
    pub(super) fn open(mut file: File) -> Result<Self> {
        let encoding = encoding(&mut file)?;
        file.rewind()?;
        let text: Box<dyn Read + Send> =
            Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(file));
        let mut rows =
            Self { text: BufReader::new(text), table: None, number: 0, ignored: BTreeSet::new(), ended: false };

        while let Some(line) = rows.line()?.filter(|_| rows.number < HEADER_WITHIN) {
            if line.trim_start().starts_with('{') {
                let rest: Box<dyn Read + Send> = Box::new(Cursor::new(line).chain(rows.text));
                return Ok(Self { text: BufReader::new(rest), ..rows });
            }
            if line.trim_start().starts_with("[{") || line.trim() == "[" {
                return Err(Error::invalid(
                    "body",
                    "this is a JSON array; send JSON Lines, with one object on each line",
                ));
            }
            rows.number += 1;
            let known = |names: &[String]| names.iter().filter_map(|name| column(name)).count();
            let splits = b"\t;,".map(|delimiter| (delimiter, cells(&line, delimiter)));
            let Some((delimiter, names)) = splits.into_iter().max_by_key(|(_, names)| (known(names), names.len()))
            else {
                continue;
            };
            let columns: Vec<_> = names.iter().map(|name| column(name)).collect();
            if columns.iter().flatten().any(|name| IDENTIFIERS.contains(name)) {
                let repeated = |name: &&&str| columns.iter().flatten().filter(|other| other == name).count() > 1;
                if let Some(name) = columns.iter().flatten().find(repeated) {
                    return Err(Error::invalid("body", format_args!("two columns mean {name}")));
                }
                names.into_iter().filter(|name| column(name).is_none()).for_each(|name| rows.ignore(name));
                rows.table = Some(Table { delimiter, columns });
                return Ok(rows);
            }
        }
        Err(Error::invalid("body", "no header in the first 20 rows has a column named email, mobile or username"))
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
        while self.table.as_ref().is_some_and(|table| ends_in_quotes(&record, table.delimiter)) {
            record += &self
                .line()?
                .ok_or_else(|| Error::invalid("row", "a quote is never closed, so the rest was not read"))?;
            if record.len() as u64 > MAX_ROW_BYTES {
                return Err(too_long());
            }
        }
        Ok(Some(record))
    }

    /// `None` for an empty row.
    fn fields(&mut self, record: &str) -> Result<Option<Fields>> {
        if let Some(table) = &self.table {
            let cells = cells(record, table.delimiter);
            if cells.iter().skip(table.columns.len()).any(|cell| !cell.is_empty()) {
                return Err(Error::invalid(
                    "row",
                    "has more cells than the header; quote a value that holds the delimiter",
                ));
            }
            let empty = cells.iter().all(String::is_empty);
            let fields = table.columns.iter().zip(cells).filter_map(|(name, cell)| Some(((*name)?, cell)));
            return Ok((!empty).then(|| fields.filter(|(_, cell)| !cell.is_empty()).collect()));
        }
        if record.trim().is_empty() {
            return Ok(None);
        }
        let object: HashMap<String, Value> =
            serde_json::from_str(record).map_err(|_| Error::invalid("row", "is not a JSON object"))?;
        let mut fields = Fields::new();
        for (name, value) in object {
            match (column(&name), value) {
                (None, _) => self.ignore(name),
                (Some(_), Value::Null) => {}
                (Some(name), Value::String(text)) => {
                    fields.extend((!text.trim().is_empty()).then(|| (name, text.trim().to_owned())))
                }
                (Some(name), Value::Array(_) | Value::Object(_)) => {
                    return Err(Error::invalid(name, "must be a single value"));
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

fn cells(record: &str, delimiter: u8) -> Vec<String> {
    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.has_headers(false).delimiter(delimiter).buffer_capacity(512).from_reader(record.as_bytes());
    reader.records().flatten().next().iter().flatten().map(|cell| cell.trim().to_owned()).collect()
}

/// Whether the line end of `record` lies inside a quoted cell, so that a row which followed would be swallowed.
fn ends_in_quotes(record: &str, delimiter: u8) -> bool {
    let probe = format!("{}\nnext", record.trim_end_matches('\n'));
    let mut builder = csv::ReaderBuilder::new();
    record.contains('"')
        && builder
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter)
            .from_reader(probe.as_bytes())
            .records()
            .count()
            < 2
}

fn too_long() -> Error {
    Error::invalid("row", "is longer than 64 KiB, so the rest was not read; is a quote left open?")
}

/// By the byte-order mark; else UTF-16 by its zero bytes; else UTF-8 if the whole file is that; else what Excel saves
/// in Western Europe.
fn encoding(file: &mut File) -> Result<&'static Encoding> {
    file.rewind()?;
    let mut start = Vec::new();
    file.take(4).read_to_end(&mut start)?;
    match (Encoding::for_bom(&start), &start[..]) {
        (Some((encoding, _)), _) => return Ok(encoding),
        (_, b"PK\x03\x04" | [0xD0, 0xCF, ..]) => {
            return Err(Error::invalid("body", "this is a workbook or an archive; save it as CSV"));
        }
        (_, [_, 0, ..]) => return Ok(UTF_16LE),
        (_, [0, ..]) => return Ok(UTF_16BE),
        _ => file.rewind()?,
    }
    Ok(if is_utf8(file)? { UTF_8 } else { WINDOWS_1252 })
}

fn is_utf8(file: &mut File) -> io::Result<bool> {
    let mut pending = Vec::new();
    while file.take(1 << 16).read_to_end(&mut pending)? > 0 {
        match std::str::from_utf8(&pending) {
            Ok(_) => pending.clear(),
            Err(error) if error.error_len().is_none() => drop(pending.drain(..error.valid_up_to())),
            Err(_) => return Ok(false),
        }
    }
    Ok(pending.is_empty())
}
