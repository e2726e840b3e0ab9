use gatepass_store::organizations::Kind::{Agency, Workspace};
use gatepass_store::organizations::MemberRole::{Accountant, Admin, Member, Owner};
use gatepass_store::organizations::Organization;
use gatepass_store::organizations::grants::GrantScope::{Manage, Read};
use gatepass_tokens::Timestamp;
use serde_json::json;

use super::grants::ensure_seen;
use super::members::{ensure_may_give, most_senior};

#[test]
fn a_manager_gives_roles_of_the_kind_and_only_an_owner_makes_owners() {
    for (kind, role, given, allowed) in [
        (Workspace, Owner, Owner, true),
        (Workspace, Admin, Owner, false),
        (Workspace, Admin, Admin, true),
        (Workspace, Member, Member, false),
        (Workspace, Owner, Accountant, false),
        (Agency, Admin, Accountant, true),
        (Agency, Accountant, Accountant, false),
    ] {
        let (organization_id, created_at) = ("id".into(), Timestamp::now());
        let organization = Organization { organization_id, kind, name: String::new(), role, created_at };
        assert_eq!(ensure_may_give(&organization, given).is_ok(), allowed, "{kind:?}: {role:?} gives {given:?}");
    }
}

#[test]
fn the_heir_has_the_highest_role_then_the_earliest_start_and_is_not_merely_invited() {
    let now = Timestamp::now();
    let member = |id: &str, role, later: u64, invited: Option<&str>| {
        let joined = now + std::time::Duration::from_secs(later);
        let row = json!({ "user_id": id, "role": role, "invited_email": invited, "profile": {}, "created_at": joined });
        serde_json::from_value(row).unwrap()
    };
    let invited = || member("invited", Owner, 0, Some("a@example.com"));
    let all = vec![
        invited(),
        member("first", Member, 0, None),
        member("late", Admin, 2, None),
        member("heir", Admin, 1, None),
    ];
    assert_eq!(most_senior(all).unwrap().user_id.as_str(), "heir");
    assert!(most_senior(vec![invited()]).is_none());
}

#[test]
fn a_workspace_accepts_only_what_it_can_have_seen() {
    for (case, scope, raised, named_by, meant, accepted) in [
        ("read, by the agency's ID", Read, false, "agency", None, true),
        ("manage, by the grant's ID", Manage, false, "grant", None, true),
        ("manage, by the agency's ID", Manage, false, "agency", None, false),
        ("raised", Manage, true, "grant", None, false),
        ("raised, and named", Manage, true, "grant", Some(Manage), true),
        ("more than was meant", Manage, false, "grant", Some(Read), false),
    ] {
        let row = json!({
            "grant_id": "grant", "agency_id": "agency", "agency_name": "", "workspace_id": "workspace", "scope": scope,
            "status": "pending", "created_at": Timestamp::now(), "raised": raised,
        });
        assert_eq!(ensure_seen(&serde_json::from_value(row).unwrap(), named_by, meant).is_ok(), accepted, "{case}");
    }
}
