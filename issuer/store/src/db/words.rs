//! Search in the lists that grow large. A row is found by text that begins at the start of one of its words.
//!
//! A row keeps its words in its `search` column, and `search_keys` has what follows the start of each.

use std::collections::BTreeSet;

use gatepass_tokens::TenantId;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::query::Runs;
use super::{AnyTenant, Bind, Executor, OneTenant, Query, Scope, Scoped, Value, sql, unscoped};
use gatepass_platform::Result;

const KEY_CHARACTERS: usize = 32;
/// With more rows than this to sort, it is quicker to read the newest rows until a page has matched.
const COMMON: u32 = 1000;
const BETWEEN_TEXTS: &str = " |";

// Each is spelled as its table is. The keys of all tenants are kept under `system`.
gatepass_platform::text_enum!(pub(crate) Searched {
    Users = "users",
    Devices = "devices",
    Clients = "clients",
    Pairings = "pairings",
    Groups = "user_groups",
    Definitions = "terms",
    Tenants = "tenants",
});

/// What someone is looking for, in each of its spellings. With no spelling, every row is wanted.
pub(crate) struct Wanted(BTreeSet<String>);

/// In lower case, without accents or punctuation, and each after a space: `o'brien` finds O’Brien, and `jose` José.
#[derive(PartialEq)]
pub(crate) struct Words(String);

impl Words {
    pub(crate) fn of<'t>(texts: impl IntoIterator<Item = Option<&'t str>>) -> Self {
        let texts: Vec<_> = texts.into_iter().flatten().map(phrase).filter(|text| !text.is_empty()).collect();
        Self(texts.join(BETWEEN_TEXTS))
    }

    fn keys(&self) -> BTreeSet<String> {
        let texts = self.0.split(BETWEEN_TEXTS);
        texts.flat_map(|text| text.match_indices(' ').map(|(at, _)| key(&text[at..]))).collect()
    }
}

impl Bind for Searched {
    fn value(&self) -> Value {
        self.as_str().value()
    }
}

impl Bind for Words {
    fn value(&self) -> Value {
        self.0.value()
    }
}

impl Searched {
    /// For a new row, whose `search` column has these words.
    pub(crate) async fn add(self, scope: impl Scope, id: &str, words: &Words) -> Result {
        let (mut query, keys) =
            (sql!("INSERT INTO search_keys (tenant_id, list, key, id) VALUES ", self, id), words.keys());
        for (position, key) in keys.iter().enumerate() {
            query.push(if position == 0 { "" } else { ", " }, []);
            query.push("($1, $2, ?, $3)", [key.value()]);
        }
        if keys.is_empty() { Ok(()) } else { query.execute(scope).await }
    }

    /// Gives a locked row these words in place of those that it has.
    pub(crate) async fn replace(self, mut scope: impl Scope, id: &str, words: &Words) -> Result {
        let owner = if self == Self::Tenants { "$1 = 'system'" } else { "tenant_id = $1" };
        let row = [" WHERE ", owner, " AND ", self.id_column(), " = $2"];
        let mut read = Query::<OneTenant>::new("SELECT search FROM ", vec![Value::Text(None), id.value()]);
        [self.as_str()].into_iter().chain(row).for_each(|piece| read.push(piece, []));
        let held = Words(read.value(&mut scope).await?);
        if held == *words {
            return Ok(());
        }
        let mut write = Query::<OneTenant>::new("UPDATE ", vec![Value::Text(None), id.value(), words.value()]);
        [self.as_str(), " SET search = $3"].into_iter().chain(row).for_each(|piece| write.push(piece, []));
        write.run(&mut scope).await?;
        self.forget(&mut scope, id, &held).await?;
        self.add(scope, id, words).await
    }

    /// Runs a `DELETE` on this list, removes the keys of its rows, and returns how many rows there were.
    pub(crate) async fn delete<Reach>(self, mut deletion: Query<Reach>, mut on: impl Runs<Reach>) -> Result<usize> {
        [" RETURNING tenant_id, ", self.id_column(), ", search"].into_iter().for_each(|piece| deletion.push(piece, []));
        let mut connection = on.prepare(&mut deletion.arguments);
        let mut bound = Query::<AnyTenant>::new("", deletion.arguments);
        bound.text = deletion.text;
        let rows: Vec<(TenantId, String, String)> = bound.all(&mut connection).await?;
        for (tenant_id, id, held) in &rows {
            self.forget(connection.tenant(tenant_id), id, &Words(held.clone())).await?;
        }
        Ok(rows.len())
    }

    /// Keeps the wanted rows of `all`, a query on this list that ends in a `WHERE` clause, as the result does. It must
    /// select `search`, and every column that a later condition names.
    pub(crate) async fn matching(self, mut scope: impl Scope, all: Query, wanted: &Wanted) -> Result<Query> {
        let Scoped { tenant_id, connection } = scope.scoped();
        wanted.among(all, self.id_column(), &[(tenant_id, self)], connection).await
    }

    async fn forget(self, scope: impl Scope, id: &str, held: &Words) -> Result {
        let mut query =
            sql!("DELETE FROM search_keys WHERE tenant_id = $1 AND list = $2 AND id = $3 AND key IN (''", self, id);
        held.keys().iter().for_each(|key| query.push(", ?", [key.value()]));
        query.push(")", []);
        if held.0.is_empty() { Ok(()) } else { query.execute(scope).await }
    }

    fn id_column(self) -> &'static str {
        match self {
            Self::Users => "user_id",
            Self::Devices => "device_id",
            Self::Clients => "client_id",
            Self::Pairings => "pairing_id",
            Self::Groups => "group_id",
            Self::Definitions => "term_id",
            Self::Tenants => "tenant_id",
        }
    }
}

impl Wanted {
    pub(crate) fn any_of(spellings: impl IntoIterator<Item = String>) -> Self {
        Self(spellings.into_iter().map(|typed| phrase(&typed)).collect())
    }

    /// Keeps the wanted rows of a query that has their `search` column, and in `id_column` their IDs in these lists.
    /// Both queries end in a `WHERE` clause.
    pub(crate) async fn among<Reach>(
        &self,
        all: Query<Reach>,
        id_column: &'static str,
        lists: &[(&TenantId, Searched)],
        on: impl Executor,
    ) -> Result<Query<Reach>> {
        let mut query = self.candidates(all, id_column, lists, on).await?;
        if !self.0.is_empty() {
            query.push(" AND (FALSE", []);
            for phrase in self.0.iter().filter(|phrase| !phrase.is_empty()) {
                query.push(" OR search LIKE ?", [format!("%{phrase}%").value()]);
            }
            query.push(")", []);
        }
        Ok(query)
    }

    /// The rows that the keys point to or, if those are many, all rows. The caller tests each.
    pub(crate) async fn candidates<Reach>(
        &self,
        all: Query<Reach>,
        id_column: &'static str,
        lists: &[(&TenantId, Searched)],
        on: impl Executor,
    ) -> Result<Query<Reach>> {
        let mut common = unscoped!("each of the lists names its tenant", "SELECT 1 FROM (");
        self.push_ids(&mut common, lists);
        common.push(") AS keys LIMIT 1 OFFSET ?", [COMMON.value()]);
        if self.0.is_empty() || common.exists(on).await? {
            return Ok(all);
        }
        // SQLite keeps the order of a `CROSS JOIN`, and would otherwise read the whole list to save a sort. The
        // `LIMIT` drops no row: it keeps the caller's conditions from leading to another index.
        let mut query = Query::new("SELECT * FROM (SELECT listed.* FROM (SELECT DISTINCT id FROM (", all.arguments);
        self.push_ids(&mut query, lists);
        query.push(") AS keys) AS found CROSS JOIN (", []);
        query.text.to_mut().push_str(&all.text);
        [") AS listed WHERE id = ", id_column].into_iter().for_each(|piece| query.push(piece, []));
        query.push(" LIMIT ?) AS candidates WHERE TRUE", [i64::MAX.value()]);
        Ok(query)
    }

    fn push_ids<Reach>(&self, query: &mut Query<Reach>, lists: &[(&TenantId, Searched)]) {
        let ranges = self.0.iter().flat_map(|phrase| lists.iter().map(move |list| (list, key(phrase))));
        for (position, ((tenant_id, list), key)) in ranges.enumerate() {
            // Punctuation alone finds nothing.
            let end = if key.is_empty() { String::new() } else { format!("{key}{}", char::MAX) };
            query.push(if position == 0 { "" } else { " UNION ALL " }, []);
            query.push(
                "SELECT id FROM search_keys WHERE tenant_id = ? AND list = ? AND key >= ? AND key < ?",
                [tenant_id.value(), list.value(), key.value(), end.value()],
            );
        }
    }
}

/// Only letters, digits and spaces are left, so nothing in it is special to `LIKE`.
fn phrase(text: &str) -> String {
    let (mut words, mut in_word) = (String::new(), false);
    for letter in text.nfkd().flat_map(char::to_lowercase).filter(|letter| !is_combining_mark(*letter)) {
        // Thai, Lao, kana and Han are written without spaces, so a word may start at any letter.
        let unspaced = matches!(letter, '\u{0e00}'..='\u{0eff}' | '\u{3040}'..='\u{9fff}');
        if letter.is_alphanumeric() {
            words.extend((unspaced || !in_word).then_some(' '));
            words.push(if letter == 'ς' { 'σ' } else { letter });
        }
        in_word = letter.is_alphanumeric() && !unspaced;
    }
    words
}

fn key(phrase: &str) -> String {
    phrase.chars().skip(1).take(KEY_CHARACTERS).collect()
}
