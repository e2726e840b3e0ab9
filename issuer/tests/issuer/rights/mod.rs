//! Who may enter what: roles, groups, tenant trees, workspaces and agencies.

mod agencies;
mod definitions;
mod groups;
mod invitations;
mod routes;
pub(crate) mod steps;
mod trees;
mod workspaces;
