//! Finds the encoding of a file.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Result, invalid};

/// Words in Latin script have fewer accented letters in a row than this. Words in other scripts have no plain ones.
const FOREIGN_RUN: usize = 4;

/// By the byte-order mark; else as the caller says; else UTF-16 by its zero bytes; else UTF-8 if the whole file is
/// that; else what Excel saves in Western Europe, if the file can be that.
pub(super) fn detect(file: &mut File, named: Option<&'static Encoding>) -> Result<&'static Encoding> {
    file.rewind()?;
    let mut start = Vec::new();
    file.take(4).read_to_end(&mut start)?;
    match (Encoding::for_bom(&start).map(|(encoding, _)| encoding).or(named), &start[..]) {
        (_, b"PK\x03\x04" | [0xD0, 0xCF, 0x11, 0xE0]) => {
            return Err(invalid("body", "this is a workbook or an archive; save it as CSV"));
        }
        (Some(encoding), _) => return Ok(encoding),
        (_, [_, 0, ..]) => return Ok(UTF_16LE),
        (_, [0, ..]) => return Ok(UTF_16BE),
        _ => file.rewind()?,
    }
    match utf8(file)? {
        Utf8::Whole => Ok(UTF_8),
        Utf8::Never if is_latin(file)? => Ok(WINDOWS_1252),
        _ => Err(invalid(
            "encoding",
            "the file is not UTF-8; save it as that, or name its encoding, as in ?encoding=windows-1256",
        )),
    }
}

enum Utf8 {
    Whole,
    /// Damaged, or joined from files in two encodings.
    AtFirst,
    Never,
}

fn utf8(file: &mut File) -> io::Result<Utf8> {
    let (mut pending, mut ascii) = (Vec::new(), true);
    while file.take(1 << 16).read_to_end(&mut pending)? > 0 {
        let error = std::str::from_utf8(&pending).err();
        let valid = error.map_or(pending.len(), |error| error.valid_up_to());
        ascii &= pending[..valid].is_ascii();
        pending.drain(..valid);
        if error.is_some_and(|error| error.error_len().is_some()) {
            break;
        }
    }
    Ok(match (pending.is_empty(), ascii) {
        (true, _) => Utf8::Whole,
        (false, false) => Utf8::AtFirst,
        (false, true) => Utf8::Never,
    })
}

fn is_latin(file: &mut File) -> io::Result<bool> {
    file.rewind()?;
    let mut run = 0;
    for byte in BufReader::new(file).bytes() {
        run = if byte?.is_ascii() { 0 } else { run + 1 };
        if run == FOREIGN_RUN {
            return Ok(false);
        }
    }
    Ok(true)
}
