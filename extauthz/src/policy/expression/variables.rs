//! The values of `caller`, `claims`, `path` and `request` for one request.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::net::IpAddr;

use cel::common::types::{CelList, CelString, CelTimestamp};
use cel::common::value::{CowVal, Val};
use gatepass_tokens::Timestamp;

use super::claims::{Claims, map_of};
use super::input::{Map, Reading, Unknown, Variable};
use crate::model::{CallerKind, Field, Query, Request, bare_host, decode_item, is_spelling_of};
use crate::policy::Matched;

/// A forward-auth proxy writes these for its own call to the gateway, whatever the caller sent.
const NOT_FORWARDED: [&str; 8] =
    ["connection", "content-length", "expect", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];
/// As a whole, a map with more entries than this is not known.
const MAX_ENTRIES: usize = 200;
/// Node's and PHP's parsers drop the parameters after this many.
const MAX_PARAMETERS: usize = 1000;
/// Reading the query as a whole scans it once for each name.
const MAX_WHOLE_QUERY_BYTES: usize = 4096;

const NOT_TEXT: Unknown = Unknown("it is not UTF-8");
const AMBIGUOUS: Unknown = Unknown("the request spells it in several ways, or gives it several values");
const HELD_BACK: Unknown = Unknown("the proxy does not send every header, so it may have held this back");
const TOO_MANY: Unknown = Unknown("it has more than 200 entries");
const CUT_SHORT: Unknown = Unknown("the query has a # or over 1,000 parameters, so a service may not read all of it");
const TOO_LONG: Unknown = Unknown("the path and query have more than 4 KiB");

pub(crate) struct Variables<'v> {
    /// `None` for a request with no credential.
    pub(crate) kind: Option<CallerKind>,
    /// What an identity header says.
    pub(crate) identity: &'v dyn Fn(Field) -> Option<&'v str>,
    pub(crate) claims: &'v Claims,
    pub(crate) matched: &'v Matched<'v, 'v>,
    pub(crate) request: &'v Request<'v>,
    pub(crate) address: &'v dyn Fn() -> Option<IpAddr>,
    pub(crate) time: Timestamp,
    /// Whether a header is one that a caller may have forged, and that an expression therefore never sees.
    pub(crate) is_hidden_header: &'v dyn Fn(&[u8]) -> bool,
    pub(crate) token_query: Option<&'v str>,
}

impl<'v> Variables<'v> {
    pub(super) fn read(&self, variable: &'v Variable) -> Reading<'v> {
        let value = match variable {
            Variable::Kind => Some(self.kind()),
            Variable::Identity(field) => self.identity(*field),
            Variable::Parameter(name) => Some(self.parameter(name)?),
            Variable::Method => Some(text(utf8(self.request.method.into())?.to_ascii_uppercase())),
            Variable::Host => Some(text(utf8(bare_host(self.request.host).into())?.to_ascii_lowercase())),
            Variable::Address => {
                Some(text((self.address)().ok_or(Unknown("the caller's address is not known"))?.to_string()))
            }
            Variable::Time => {
                let time = chrono::DateTime::from_timestamp_millis(self.time.millis()).unwrap_or_default();
                Some(Box::new(CelTimestamp::from(time.fixed_offset())) as Box<dyn Val>)
            }
            Variable::Header(name) => self.header(name)?,
            Variable::Query(name) => self.query(name)?,
            Variable::Whole(Map::Caller) => {
                let fields =
                    Field::ALL.into_iter().filter_map(|field| Some((field.key().into(), self.identity(field)?)));
                Some(Box::new(map_of(fields.chain([("kind".into(), self.kind())]))) as Box<dyn Val>)
            }
            Variable::Whole(Map::Path) => {
                let names = self.matched.route.parameters.iter().map(|parameter| parameter.name.clone());
                Some(whole(names, |name| self.parameter(name).map(Some))?)
            }
            Variable::Whole(Map::Headers) => Some(self.all_headers()?),
            Variable::Whole(Map::Query) if self.request.path.len() > MAX_WHOLE_QUERY_BYTES => return Err(TOO_LONG),
            Variable::Whole(Map::Query) => {
                let names =
                    Query::of(self.request.path).pairs().map(|pair| String::from_utf8_lossy(&pair.name()).into());
                Some(whole(names, |name| self.query(name))?)
            }
            Variable::Whole(Map::Request) => return Err(Unknown("it cannot be used as a whole")),
            Variable::Claim(_) | Variable::Whole(Map::Claims) | Variable::Pattern(_) => {
                return self.claims.read(variable);
            }
        };
        Ok(value.map(CowVal::Owned))
    }

    fn kind(&self) -> Box<dyn Val + 'v> {
        text(self.kind.map_or("anonymous", CallerKind::as_str))
    }

    /// Without the header's percent-encoding, so that it compares with a parameter or a claim.
    fn identity(&self, field: Field) -> Option<Box<dyn Val + 'v>> {
        let value = (self.identity)(field);
        let Some(separator) = field.separator() else { return Some(text(decode_item(value?))) };
        let items = value.into_iter().flat_map(|list| list.split(char::from(separator)));
        Some(Box::new(CelList::from(items.map(|item| text(decode_item(item))).collect::<Vec<_>>())))
    }

    fn parameter(&self, name: &str) -> Result<Box<dyn Val + 'v>, Unknown> {
        self.matched.parameter(name).map(text).ok_or(NOT_TEXT)
    }

    fn header(&self, name: &str) -> Result<Option<Box<dyn Val + 'v>>, Unknown> {
        let headers = self.request.headers;
        if (self.is_hidden_header)(name.as_bytes()) {
            return Ok(None);
        }
        if name == "host" {
            return Ok(Some(text(utf8(self.request.host.into())?)));
        }
        if self.request.forward_auth && NOT_FORWARDED.contains(&name) {
            return Err(HELD_BACK);
        }
        // Many services read `x_debug` as `x-debug`.
        let is_lookalike = |sent: &[u8]| is_spelling_of(name, sent) && !sent.eq_ignore_ascii_case(name.as_bytes());
        if headers.iter().any(|(sent, _)| is_lookalike(sent)) {
            return Err(AMBIGUOUS);
        }
        match headers.get(name) {
            Some(value) => Ok(Some(text(utf8(value)?))),
            None if headers.is_complete() => Ok(None),
            None => Err(HELD_BACK),
        }
    }

    fn all_headers(&self) -> Result<Box<dyn Val + 'v>, Unknown> {
        if !self.request.headers.is_complete() {
            return Err(HELD_BACK);
        }
        let sent = self.request.headers.iter().map(|(name, _)| String::from_utf8_lossy(name).to_ascii_lowercase());
        let is_callers = |name: &String| {
            let is_proxys = self.request.forward_auth && NOT_FORWARDED.contains(&name.as_str());
            !name.starts_with(':') && !is_proxys
        };
        whole(sent.filter(is_callers).chain(["host".to_owned()]), |name| self.header(name))
    }

    /// Services differ on which of two values counts, on letter case, on `;` and on `name[]`. So all of those are errors.
    fn query(&self, name: &str) -> Result<Option<Box<dyn Val + 'v>>, Unknown> {
        if self.token_query == Some(name) {
            return Ok(None);
        }
        let target = self.request.path;
        if target.contains(&b'#') || target.split(|byte| *byte == b'&').nth(MAX_PARAMETERS).is_some() {
            return Err(CUT_SHORT);
        }
        let mut found = None;
        for pair in Query::of(self.request.path).pairs() {
            if !pair.may_name(name) {
                continue;
            }
            let value = pair.value();
            let is_plain = *pair.name() == *name.as_bytes() && !pair.sent.contains(&b';');
            if !is_plain || found.as_ref().is_some_and(|earlier| *earlier != value) {
                return Err(AMBIGUOUS);
            }
            found = Some(value);
        }
        found.map(|value| utf8(value).map(text)).transpose()
    }
}

fn whole<'v>(
    names: impl Iterator<Item = String>,
    read: impl Fn(&str) -> Result<Option<Box<dyn Val + 'v>>, Unknown>,
) -> Result<Box<dyn Val + 'v>, Unknown> {
    let names: Vec<_> = names.take(MAX_ENTRIES + 1).collect();
    if names.len() > MAX_ENTRIES {
        return Err(TOO_MANY);
    }
    let mut entries = Vec::new();
    for name in BTreeSet::from_iter(names) {
        entries.extend(read(&name)?.map(|value| (name.into(), value)));
    }
    Ok(Box::new(map_of(entries.into_iter())))
}

#[inline]
fn text<'v>(text: impl Into<CelString<'v>>) -> Box<dyn Val + 'v> {
    Box::new(text.into())
}

fn utf8(bytes: Cow<'_, [u8]>) -> Result<Cow<'_, str>, Unknown> {
    match bytes {
        Cow::Borrowed(bytes) => std::str::from_utf8(bytes).map(Cow::Borrowed).map_err(|_| NOT_TEXT),
        Cow::Owned(bytes) => String::from_utf8(bytes).map(Cow::Owned).map_err(|_| NOT_TEXT),
    }
}
