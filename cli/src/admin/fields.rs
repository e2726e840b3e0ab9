//! From flags to the fields of a request.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use gatepass_settings::decode_text;
use gatepass_tokens::{ClientId, TenantId};
use serde_json::{Map, Value};

use super::exit::Exit;

const MAX_TEXT_MIB: u64 = 1;
const MAX_DEPTH: usize = 8;

/// The fields that have no flag of their own.
#[derive(Args)]
pub(crate) struct Others {
    /// Any field that `show` lists. VALUE is read as JSON if it is that, and else as text. Repeatable
    #[arg(long, value_name = "FIELD=VALUE", value_parser = assignment)]
    set: Vec<(String, Value)>,
    /// A JSON object of fields, which flags overrule. `-` is standard input
    #[arg(long, value_name = "FILE")]
    from_file: Option<PathBuf>,
}

impl Others {
    /// These fields and the `named` ones, where `null` is a flag that was not given and an empty text clears the field.
    pub(super) fn with(self, named: Value) -> anyhow::Result<Value> {
        let mut body = match &self.from_file {
            Some(file) => serde_json::from_str::<Map<_, _>>(&read(file)?)
                .map_err(|error| Exit::Invalid.because(format!("{} is not a JSON object: {error}", file.display())))?,
            None => Map::new(),
        }
        .into();
        let Value::Object(named) = named else { return Ok(body) };
        let named = named.into_iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name, tidied(value)));
        let mut given = Vec::new();
        for (name, value) in named.chain(self.set) {
            if name == "password" {
                return Err(Exit::Invalid.because("others can read a command's arguments; use --password-file"));
            }
            if given.contains(&name) {
                return Err(Exit::Invalid.because(format!("{name} is given twice")));
            }
            *name.split('.').fold(&mut body, member) = value;
            given.push(name);
        }
        Ok(body)
    }
}

fn member<'a>(parent: &'a mut Value, name: &str) -> &'a mut Value {
    if !parent.is_object() {
        *parent = Map::new().into();
    }
    &mut parent[name]
}

fn tidied(value: Value) -> Value {
    match value {
        Value::String(text) if text.trim().is_empty() => Value::Null,
        Value::String(text) => text.trim().into(),
        Value::Array(items) => items.into_iter().map(tidied).filter(|item| !item.is_null()).collect(),
        other => other,
    }
}

fn assignment(typed: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = typed.split_once('=').ok_or("expected FIELD=VALUE, such as allow_signup=false")?;
    // The names of a user's attributes are not the API's, so they stay as they are typed.
    let name = name.trim();
    let name = if name.starts_with("attributes.") { name.to_owned() } else { name.replace('-', "_") };
    if name.split('.').any(str::is_empty) || name.split('.').count() > MAX_DEPTH {
        return Err("expected a field's name before the =, such as password_policy.min_length");
    }
    Ok((name, serde_json::from_str(value).unwrap_or_else(|_| value.into())))
}

/// Any ID but a tenant's. All have one rule, which keeps them from changing the path that they are put in.
pub(super) fn id(typed: &str) -> Result<String, String> {
    typed.trim().parse::<ClientId>().map(|id| id.to_string()).map_err(|why| why.to_string())
}

pub(super) fn tenant_id(typed: &str) -> Result<TenantId, String> {
    typed.trim().to_lowercase().parse::<TenantId>().map_err(|why| why.to_string())
}

/// One of the API's own words, which are all in lower case.
pub(super) fn word(typed: &str) -> Result<String, std::convert::Infallible> {
    Ok(typed.trim().to_lowercase())
}

pub(super) fn switch(typed: &str) -> Result<bool, &'static str> {
    match typed.trim().to_lowercase().as_str() {
        "on" | "true" | "yes" => Ok(true),
        "off" | "false" | "no" => Ok(false),
        _ => Err("expected on or off"),
    }
}

pub(super) fn seconds(typed: &str) -> Result<u32, &'static str> {
    let typed = typed.trim();
    let duration = typed.parse().map(Duration::from_secs).ok().or(humantime::parse_duration(typed).ok());
    let whole = duration.filter(|duration| duration.subsec_nanos() == 0);
    whole.and_then(|whole| whole.as_secs().try_into().ok()).ok_or("expected a duration such as 90s, 15m, 12h or 30d")
}

/// A small text file, or standard input for `-`.
pub(super) fn read(path: &Path) -> anyhow::Result<String> {
    decode_text(&read_bytes(path, MAX_TEXT_MIB)?).map_err(|error| unreadable(path, error))
}

pub(super) fn read_bytes(path: &Path, max_mib: u64) -> anyhow::Result<Vec<u8>> {
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(File::open(path).map_err(|error| unreadable(path, error))?),
    };
    let mut bytes = Vec::new();
    source.take((max_mib << 20) + 1).read_to_end(&mut bytes).map_err(|error| unreadable(path, error))?;
    match bytes.len() as u64 > max_mib << 20 {
        true => Err(unreadable(path, format!("it is larger than {max_mib} MiB"))),
        false => Ok(bytes),
    }
}

fn unreadable(path: &Path, why: impl std::fmt::Display) -> anyhow::Error {
    Exit::Invalid.because(format!("cannot read {}: {why}", path.display()))
}
