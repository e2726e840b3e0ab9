//! What a route can ask of a caller.
//!
//! No match on a condition has a wildcard arm, so a new kind does not compile until it is named and compared here,
//! and checked in `engine/authorize.rs`.

use gatepass_tokens::DeviceType;

use super::Expression;
use super::pattern::Place;
use crate::model::CallerKind;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Condition {
    /// The token is meant for one of these.
    Audiences(Vec<String>),
    /// The caller may enter this tenant.
    Tenant(String),
    /// The caller may enter the tenant that the request names in this place.
    RequestedTenant(Place),
    /// The caller is of one of these kinds. If any types are listed, a device is of one of them.
    Caller { kinds: Vec<CallerKind>, device_types: Vec<DeviceType> },
    /// The token has all of these, written as in `x-scopes`.
    Scopes(Vec<String>),
    /// The token has one of these, written as in `x-roles`.
    Roles(Vec<String>),
    /// The token is for the workspace that the request names in this place.
    RequestedWorkspace(Place),
    /// The token is for a workspace or an agency, with one of these roles there.
    MemberRoles(Membership, Vec<&'static str>),
    /// The expression is true.
    When(Expression),
}

/// What a user's token may be switched to: one or the other, never both.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Membership {
    Workspace,
    Agency,
}

impl Condition {
    /// What `explain` calls the step.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Audiences(_) => "route audience",
            Self::Tenant(_) | Self::RequestedTenant(_) => "tenant",
            Self::Caller { .. } => "kind of caller",
            Self::Scopes(_) => "scopes",
            Self::Roles(_) => "roles",
            Self::RequestedWorkspace(_) => "workspace",
            Self::MemberRoles(Membership::Workspace, _) => "workspace role",
            Self::MemberRoles(Membership::Agency, _) => "agency role",
            Self::When(_) => "when",
        }
    }

    /// Whether every caller that meets `other` meets this too. False where that cannot be told.
    pub(super) fn follows_from(&self, other: &Self) -> bool {
        match self {
            Self::Tenant(_) | Self::RequestedTenant(_) | Self::RequestedWorkspace(_) | Self::When(_) => self == other,
            Self::Audiences(listed) => matches!(other, Self::Audiences(theirs) if is_subset(theirs, listed)),
            Self::Caller { kinds, device_types } => {
                let Self::Caller { kinds: their_kinds, device_types: their_types } = other else { return false };
                let types_fit = !their_types.is_empty() && is_subset(their_types, device_types);
                is_subset(their_kinds, kinds) && (device_types.is_empty() || types_fit)
            }
            Self::Scopes(scopes) => matches!(other, Self::Scopes(theirs) if is_subset(scopes, theirs)),
            Self::Roles(roles) => matches!(other, Self::Roles(theirs) if is_subset(theirs, roles)),
            Self::MemberRoles(of, roles) => {
                matches!(other, Self::MemberRoles(theirs_of, theirs) if of == theirs_of && is_subset(theirs, roles))
            }
        }
    }

    /// Whether a public route may be written with it. It then only gives the path its shape.
    pub(super) fn fits_public_route(&self) -> bool {
        match self {
            Self::RequestedTenant(_) | Self::RequestedWorkspace(_) => true,
            Self::Audiences(_)
            | Self::Tenant(_)
            | Self::Caller { .. }
            | Self::Scopes(_)
            | Self::Roles(_)
            | Self::MemberRoles(..)
            | Self::When(_) => false,
        }
    }

    /// What it means for a request with no credential, on an optional route.
    pub(crate) fn for_anonymous(&self) -> ForAnonymous {
        match self {
            Self::When(_) => ForAnonymous::Checked,
            Self::Audiences(_) | Self::Tenant(_) | Self::RequestedTenant(_) | Self::RequestedWorkspace(_) => {
                ForAnonymous::Waived
            }
            Self::Caller { .. } | Self::Scopes(_) | Self::Roles(_) | Self::MemberRoles(..) => ForAnonymous::Unmeetable,
        }
    }
}

#[derive(PartialEq)]
pub(crate) enum ForAnonymous {
    Checked,
    /// It says where a credential is good, and there is none.
    Waived,
    /// It asks for a right. Waiving it would let anyone get round it by leaving their token out.
    Unmeetable,
}

fn is_subset<T: PartialEq>(some: &[T], all: &[T]) -> bool {
    some.iter().all(|item| all.contains(item))
}
