//! Where a query runs, which tenant it is confined to, and what it has locked.

use std::ops::{Deref, DerefMut};

use gatepass_tokens::TenantId;

use super::{Db, Tx};

/// The database or a transaction, with no tenant chosen.
pub trait Executor: Send {
    fn connection(&mut self) -> Connection<'_>;

    fn tenant<'a>(&'a mut self, tenant_id: &'a TenantId) -> Scoped<'a> {
        Scoped { tenant_id, connection: self.connection() }
    }
}

/// The database or a transaction, confined to one tenant. Its ID is the `$1` of every query.
pub trait Scope: Send {
    fn tenant_id(&self) -> &TenantId;

    fn scoped(&mut self) -> Scoped<'_>;
}

pub struct Connection<'a>(pub(super) Target<'a>);

pub(super) enum Target<'a> {
    Db(&'a Db),
    Tx(&'a mut Tx),
}

pub struct Scoped<'a> {
    pub(super) tenant_id: &'a TenantId,
    pub(super) connection: Connection<'a>,
}

/// A [`Scope`] in a transaction, which is what a lock needs.
pub struct ScopedTx<'a>(Scoped<'a>);

/// A row that its transaction has locked or has just made. Only the query that does so can build one.
pub struct Locked<T>(T);

/// For an `unscoped!` query in a function that otherwise stays in one tenant.
pub(crate) fn across_tenants(scope: &mut impl Scope) -> Connection<'_> {
    scope.scoped().connection
}

impl Db {
    pub fn tenant<'a>(&'a self, tenant_id: &'a TenantId) -> Scoped<'a> {
        Scoped { tenant_id, connection: Connection(Target::Db(self)) }
    }
}

impl Tx {
    pub fn tenant<'a>(&'a mut self, tenant_id: &'a TenantId) -> ScopedTx<'a> {
        ScopedTx(Scoped { tenant_id, connection: Connection(Target::Tx(self)) })
    }
}

impl ScopedTx<'_> {
    /// For a further call that needs the transaction.
    pub fn reborrow(&mut self) -> ScopedTx<'_> {
        ScopedTx(self.0.scoped())
    }
}

impl Executor for &Db {
    fn connection(&mut self) -> Connection<'_> {
        Connection(Target::Db(self))
    }
}

impl Executor for Tx {
    fn connection(&mut self) -> Connection<'_> {
        Connection(Target::Tx(self))
    }
}

impl Executor for Connection<'_> {
    fn connection(&mut self) -> Connection<'_> {
        Connection(match &mut self.0 {
            Target::Db(db) => Target::Db(db),
            Target::Tx(tx) => Target::Tx(tx),
        })
    }
}

impl<E: Executor> Executor for &mut E {
    fn connection(&mut self) -> Connection<'_> {
        E::connection(self)
    }
}

impl Scope for Scoped<'_> {
    fn tenant_id(&self) -> &TenantId {
        self.tenant_id
    }

    fn scoped(&mut self) -> Scoped<'_> {
        self.connection.tenant(self.tenant_id)
    }
}

impl Scope for ScopedTx<'_> {
    fn tenant_id(&self) -> &TenantId {
        self.0.tenant_id
    }

    fn scoped(&mut self) -> Scoped<'_> {
        self.0.scoped()
    }
}

impl<S: Scope> Scope for &mut S {
    fn tenant_id(&self) -> &TenantId {
        S::tenant_id(self)
    }

    fn scoped(&mut self) -> Scoped<'_> {
        S::scoped(self)
    }
}

impl<T> Locked<T> {
    pub(crate) fn new(row: T) -> Self {
        Self(row)
    }

    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> Deref for Locked<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Locked<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
