//! Roles, scopes and resources; groups; and mappings.

mod definitions;
mod groups;
mod mappings;

use crate::http::Routes;

pub(crate) fn routes() -> Routes {
    definitions::routes().merge(groups::routes()).merge(mappings::routes())
}
