//! Whether a caller meets a route's conditions.

use gatepass_tokens::DeviceType;
use gatepass_tokens::feed::Subject;

use super::Origin;
use super::caller::OtherTenant;
use super::evaluation::Evaluation;
use crate::model::{CallerKind, Field, Reason, Refusal, Trace};
use crate::policy::{Condition, Expression, ForAnonymous, Matched, Membership, Variables};

impl<T: Trace> Evaluation<'_, T> {
    pub(super) fn authorize(&mut self, matched: &Matched<'_, '_>) -> Result<(), Refusal> {
        for condition in &matched.route.conditions {
            if matched.route.optional
                && self.checked.kind().is_none()
                && condition.for_anonymous() == ForAnonymous::Waived
            {
                continue;
            }
            self.trace.step(condition.name());
            match condition {
                Condition::Audiences(audiences) => self.check_audience(audiences),
                Condition::Tenant(tenant) => self.enter_tenant(tenant.as_bytes()),
                Condition::RequestedTenant(place) => self.enter_tenant(&matched.sent(*place)),
                Condition::Caller { kinds, device_types } => self.check_kind(kinds, device_types),
                Condition::Scopes(scopes) => self.check_scopes(scopes),
                Condition::Roles(roles) => self.check_roles(roles),
                Condition::RequestedWorkspace(place) => self.check_workspace(&matched.sent(*place)),
                Condition::MemberRoles(of, roles) => self.check_member_role(*of, roles),
                Condition::When(expression) => self.check_expression(expression, matched),
            }?;
        }
        Ok(())
    }

    fn check_audience(&mut self, audiences: &[String]) -> Result<(), Refusal> {
        let wrong = |why| Reason::WrongAudience.because(why);
        let token = self.checked.token.as_ref().ok_or(wrong("the route needs a token that is meant for it"))?;
        let ours = audiences.iter().find(|ours| token.audiences().iter().any(|named| **named == ***ours));
        let ours = ours.ok_or(wrong("the token is meant for another audience than the route's"))?;
        self.trace.passed(|| ours.clone());
        Ok(())
    }

    fn enter_tenant(&mut self, wanted: &[u8]) -> Result<(), Refusal> {
        let credential = self.checked.token.as_ref().or(self.checked.device.as_ref());
        if credential.and_then(|own| own.identity.bytes(Field::Tenant)) == Some(wanted) {
            self.trace.passed(|| "the caller's own".to_owned());
            return Ok(());
        }
        let wrong = Reason::WrongTenant.because("the caller may not enter this tenant");
        let token = self.checked.token.as_ref().filter(|_| self.checked.device.is_none()).ok_or(wrong)?;
        let issuer = token.issuer(self.trust).ok_or(wrong)?;
        let (entered, tenant, how) = if token.cross_tenant {
            let tenant = std::str::from_utf8(wanted).ok().filter(|tenant| issuer.rules.speaks_for(tenant));
            let tenant = tenant.ok_or(wrong)?;
            (OtherTenant::CrossTenant(tenant.into()), tenant, "open to a cross_tenant client")
        } else {
            let position = token.other_tenants.iter().position(|other| other.as_bytes() == wanted).ok_or(wrong)?;
            (OtherTenant::Listed(position), &*token.other_tenants[position], "one of the token's allowed_tenants")
        };
        if issuer.revocations.refuses(issuer.revocations.key(Subject::Tenant, tenant), token.issued_at, self.now) {
            return Err(wrong);
        }
        self.trace.passed(|| how.to_owned());
        self.checked.other_tenant = Some(entered);
        Ok(())
    }

    fn check_kind(&mut self, kinds: &[CallerKind], device_types: &[DeviceType]) -> Result<(), Refusal> {
        let mut credentials = self.checked.token.iter().chain(&self.checked.device);
        if !credentials.any(|credential| kinds.contains(&credential.kind)) {
            return Err(Reason::CallerNotAllowed.because("the route does not take this kind of caller"));
        }
        let unlisted = |sent: &str| device_types.iter().all(|listed| listed.as_str() != sent);
        if !device_types.is_empty() && self.checked.field(Field::DeviceType).is_some_and(unlisted) {
            return Err(Reason::CallerNotAllowed.because("the route does not take this type of device"));
        }
        self.trace.passed(|| "the route takes it".to_owned());
        Ok(())
    }

    fn check_scopes(&mut self, scopes: &[String]) -> Result<(), Refusal> {
        if !scopes.iter().all(|scope| self.holds(Field::Scopes, b' ', scope)) {
            return Err(Reason::InsufficientScope.because("the token lacks a scope that the route requires"));
        }
        self.trace.passed(|| format!("has all of: {}", scopes.join(" ")));
        Ok(())
    }

    fn check_roles(&mut self, roles: &[String]) -> Result<(), Refusal> {
        let role = roles.iter().find(|role| self.holds(Field::Roles, b',', role));
        let role = role.ok_or(Reason::MissingRole.because("the user has none of the roles that the route requires"))?;
        self.trace.passed(|| format!("has {role}"));
        Ok(())
    }

    fn check_workspace(&mut self, wanted: &[u8]) -> Result<(), Refusal> {
        if self.checked.field(Field::Workspace).is_none_or(|own| own.as_bytes() != wanted) {
            return Err(Reason::WrongTenant.because("the token is not for this workspace"));
        }
        self.trace.passed(|| "the token's own".to_owned());
        Ok(())
    }

    fn check_member_role(&mut self, of: Membership, roles: &[&str]) -> Result<(), Refusal> {
        let (field, lacks) = match of {
            Membership::Workspace => {
                (Field::WorkspaceRole, "the token has none of the workspace roles that the route requires")
            }
            Membership::Agency => (Field::AgencyRole, "the token has none of the agency roles that the route requires"),
        };
        let role = self.checked.field(field).filter(|held| roles.contains(held));
        let role = role.ok_or(Reason::MissingRole.because(lacks))?;
        self.trace.passed(|| format!("has {role}"));
        Ok(())
    }

    /// Kept apart, so that a route with no `when` carries none of this.
    #[inline(never)]
    fn check_expression(&mut self, expression: &Expression, matched: &Matched<'_, '_>) -> Result<(), Refusal> {
        let (checked, rules, request, peer) = (&*self.checked, &*self.trust.rules, self.request, self.peer);
        let origin = || peer().map(|peer| Origin::of(request, peer, rules));
        let variables = Variables {
            kind: checked.kind(),
            identity: &|field| checked.field(field),
            claims: checked.claims(),
            matched,
            request,
            address: &|| origin().filter(|origin| origin.is_caller).map(|origin| origin.address),
            time: self.now,
            is_hidden_header: &|name| rules.is_hidden_header(name),
            token_query: rules.token_sources.query.as_deref(),
        };
        self.trace.details(|| expression.explain(&variables, rules.token_sources.header.as_deref()));
        match expression.evaluate(&variables) {
            Ok(true) => self.trace.passed(|| "true".to_owned()),
            Ok(false) => return Err(Reason::ConditionFailed.because("the route's condition is not met")),
            Err(_) => return Err(Reason::ConditionFailed.because("the route's condition cannot be shown to hold")),
        }
        Ok(())
    }

    fn holds(&self, list: Field, separator: u8, wanted: &str) -> bool {
        let held = self.checked.field(list).unwrap_or_default().as_bytes();
        held.split(|byte| *byte == separator).any(|item| item == wanted.as_bytes())
    }
}
