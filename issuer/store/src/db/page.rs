//! Lists, newest first, paged by key so that a late page costs what the first does.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_platform::input::text;
use gatepass_platform::{Invalid, Result};
use gatepass_tokens::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use super::query::Runs;
use super::{Bind, Query, Scope, Wanted};

const DEFAULT_LIMIT: u32 = 50;
const MAX_LIMIT: u32 = 1000;

/// Which page of a list is wanted.
#[derive(Clone)]
pub struct Paging {
    limit: u32,
    /// The time and the ID of the last row of the page before.
    after: Option<(i64, String)>,
}

/// Text to look for in a list, or none.
#[derive(Default)]
pub struct Search(Option<String>);

#[derive(Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<String>,
}

/// A row that can be listed.
pub(crate) trait Listing: DeserializeOwned {
    /// The column that orders rows made in the same millisecond.
    const ID: &'static str;

    fn position(&self) -> (Timestamp, &str);
}

impl Paging {
    pub fn new(limit: Option<u32>, cursor: Option<&str>) -> Result<Self, Invalid> {
        let limit = limit.unwrap_or(DEFAULT_LIMIT);
        if !(1..=MAX_LIMIT).contains(&limit) {
            return Err(Invalid::new("limit", format_args!("must be from 1 to {MAX_LIMIT}")));
        }
        let read = |cursor| decode(cursor).ok_or_else(|| Invalid::new("cursor", "is not one that a list gave"));
        Ok(Self { limit, after: cursor.map(read).transpose()? })
    }

    pub fn first(limit: u32) -> Self {
        Self { limit, after: None }
    }

    /// The page that follows, unless `page` was the last.
    pub fn after<T>(&self, page: &Page<T>) -> Option<Self> {
        Some(Self { limit: self.limit, after: Some(decode(page.next_cursor.as_ref()?)?) })
    }
}

impl Search {
    pub fn new(typed: Option<&str>) -> Result<Self, Invalid> {
        text("search", typed, 200).map(Self)
    }

    pub fn typed(&self) -> Option<&str> {
        self.0.as_deref()
    }

    pub(crate) fn wanted(&self) -> Wanted {
        Wanted::any_of(self.0.clone())
    }
}

impl<Reach> Query<Reach> {
    /// Keeps the rows in which one of the columns has the text. It reads each, so it is for a few rows. The query must
    /// end in a `WHERE` clause.
    pub(crate) fn search(mut self, columns: &[&'static str], search: &Search) -> Self {
        let Some(typed) = search.typed() else { return self };
        let typed = typed.replace('!', "!!").replace('%', "!%").replace('_', "!_");
        // SQLite folds only ASCII, so other letters are also tried as names usually have them.
        let lower = typed.to_lowercase();
        let mut letters = lower.chars();
        let capitalised = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
        let others = if typed.is_ascii() { vec![] } else { vec![capitalised, typed.to_uppercase(), typed] };
        self.push(" AND (FALSE", []);
        for spelling in others.iter().chain([&lower]) {
            for column in columns {
                self.push(" OR LOWER(", []);
                self.push(column, []);
                self.push(") LIKE LOWER(?) ESCAPE '!'", [format!("%{spelling}%").value()]);
            }
        }
        self.push(")", []);
        self
    }

    /// The query must end in a `WHERE` clause.
    pub(crate) async fn page<T: Listing>(self, paging: &Paging, on: impl Runs<Reach>) -> Result<Page<T>> {
        self.page_by("created_at", T::position, paging, on).await
    }

    /// Pages by another time column, latest first.
    pub(crate) async fn page_by<T: Listing>(
        mut self,
        time: &'static str,
        position: fn(&T) -> (Timestamp, &str),
        paging: &Paging,
        on: impl Runs<Reach>,
    ) -> Result<Page<T>> {
        let limit = paging.limit;
        if let Some((after, id)) = &paging.after {
            [" AND (", time, ", ", T::ID].into_iter().for_each(|piece| self.push(piece, []));
            self.push(") < (?, ?)", [after.value(), id.value()]);
        }
        [" ORDER BY ", time, " DESC, ", T::ID].into_iter().for_each(|piece| self.push(piece, []));
        self.push(" DESC LIMIT ?", [(limit + 1).value()]);

        Ok(Page::cut(self.all(on).await?, limit, false, position))
    }
}

fn decode(cursor: &str) -> Option<(i64, String)> {
    let text = String::from_utf8(URL_SAFE_NO_PAD.decode(cursor).ok()?).ok().filter(|text| !text.contains('\0'))?;
    let (time, id) = text.split_once(':')?;
    Some((time.parse().ok()?, id.to_owned()))
}

impl<T> Page<T> {
    /// The rows that any of the queries gives. Each is read from its own index, where an `OR` would have all rows
    /// sorted.
    pub(crate) async fn of_any(queries: Vec<Query>, paging: &Paging, mut scope: impl Scope) -> Result<Self>
    where
        T: Listing,
    {
        let mut all = Self { items: Vec::new(), next_cursor: None };
        for query in queries {
            let Self { mut items, next_cursor } = query.page(paging, &mut scope).await?;
            items.extend(all.items);
            items.sort_by(|a, b| b.position().cmp(&a.position()));
            items.dedup_by(|a, b| a.position() == b.position());
            all = Self::cut(items, paging.limit, next_cursor.or(all.next_cursor).is_some(), T::position);
        }
        Ok(all)
    }
}

impl<T> Page<T> {
    /// A list that is never long enough to be cut.
    pub fn whole(items: Vec<T>) -> Self {
        Self { items, next_cursor: None }
    }

    fn cut(mut items: Vec<T>, limit: u32, more: bool, position: fn(&T) -> (Timestamp, &str)) -> Self {
        let more = more || items.len() > limit as usize;
        items.truncate(limit as usize);
        let last = items.last().filter(|_| more).map(position);
        Self { next_cursor: last.map(|(time, id)| URL_SAFE_NO_PAD.encode(format!("{}:{id}", time.millis()))), items }
    }

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next_cursor: self.next_cursor }
    }
}
