//! Reading and exporting a tenant's audit log.

use gatepass_platform::contact::Email;
use gatepass_platform::input::text;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::{Entry, Event, Filter, Selection};
use gatepass_store::users::By;
use gatepass_store::{Page, Paging};

use crate::access::Admin;

/// An export that is not being read holds about this many rows in memory.
const EXPORT_PAGE: u32 = 200;

#[derive(Debug, thiserror::Error)]
pub enum AuditError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// All the rows that a filter matches, newest first, read a page at a time.
pub struct Export {
    admin: Admin,
    selection: Selection,
    next: Option<Paging>,
}

pub async fn list(admin: &Admin, filter: &Filter, paging: &Paging) -> Result<Page<Entry>, AuditError> {
    Ok(select(admin, filter).await?.page(admin.scope(), paging).await?)
}

impl Export {
    pub async fn start(admin: Admin, filter: &Filter) -> Result<Self, AuditError> {
        let selection = select(&admin, filter).await?;
        admin.call.record(&admin.tenant, Event::new("audit.exported")).await?;
        Ok(Self { admin, selection, next: Some(Paging::first(EXPORT_PAGE)) })
    }

    pub async fn next_page(&mut self) -> Result<Option<Vec<Entry>>, Fault> {
        let Some(paging) = &self.next else { return Ok(None) };
        let page = self.selection.page(self.admin.scope(), paging).await?;
        self.next = paging.after(&page);
        Ok(Some(page.items))
    }
}

async fn select(admin: &Admin, filter: &Filter) -> Result<Selection, AuditError> {
    let Some(typed) = text("search", filter.search.as_ref(), 254)? else { return Ok(filter.select()) };
    let user = match Email::parse(&typed) {
        Ok(email) => By::Email(&email).find(admin.scope()).await?,
        Err(_) => None,
    };
    Ok(filter.search(admin.scope(), &typed, user.as_ref().map(|user| &user.user_id)).await?)
}
