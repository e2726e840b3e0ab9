use gatepass_platform::{Fault, Invalid};
use gatepass_store::organizations::Kind;
use gatepass_store::organizations::grants::GrantScope;

use super::{MAX_GRANTS, MAX_LED, MAX_MEMBERS};
use crate::access::{AccessError, TenantError};
use crate::context::LimitError;
use crate::links::LinkError;

#[derive(Debug, thiserror::Error)]
pub enum OrganizationError {
    #[error("no such {}", .0.as_str())]
    NotFound(Kind),
    #[error("no such user")]
    UserNotFound,
    #[error("no such member")]
    MemberNotFound,
    #[error("no such grant")]
    GrantNotFound,
    #[error("this needs an owner or an admin of the {}", .0.as_str())]
    NotManager(Kind),
    #[error("this needs an {} of the {}", .0.highest().as_str(), .0.as_str())]
    NotLeader(Kind),
    #[error("only an owner can make, change or remove an owner")]
    NotOwner,
    #[error("this needs a token for an agency; get one from /v1/auth/refresh?agency_id=")]
    NoAgencyToken,
    #[error("a user can be {} of {}", .0.highest().as_str(), MAX_LED)]
    TooManyLed(Kind),
    #[error("there can be {MAX_MEMBERS} members")]
    TooManyMembers,
    #[error("an agency can have {MAX_GRANTS} grants")]
    TooManyGrants,
    #[error("role: the user is a member already, with another; change that with PATCH")]
    HasOtherRole,
    #[error("user_id: is invited by email; remove the invitation first")]
    InvitedByEmail,
    #[error("the last {} cannot go; give another member that role first", .0.highest().as_str())]
    LastLeader(Kind),
    #[error("scope: the agency now asks for `{}`; name that to accept it", .0.as_str())]
    ScopeNotSeen(GrantScope),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}
