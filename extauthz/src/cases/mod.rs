//! Tests for a policy. Each case's caller gets real credentials from a throwaway key and CA, and the engine decides.

mod case;
mod issuer;

use anyhow::{Context, ensure};
use case::{Case, File};
use gatepass_settings::Source;
use gatepass_tokens::Timestamp;
use issuer::TestIssuer;

use crate::engine::Engine;
use crate::model::{Headers, JoinedHeaders, Refusal, Request, Step};
use crate::settings::Settings;

#[derive(Debug)]
#[non_exhaustive]
pub struct PolicyReport {
    pub cases: Vec<CaseReport>,
    /// The routes that no case reached, each as its number and label.
    pub unreached_routes: Vec<String>,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct CaseReport {
    pub name: String,
    /// `allow`, or a refusal's reason.
    pub expected: String,
    /// On a shadow route, what it would have answered.
    pub refusal: Option<Refusal>,
    pub steps: Vec<Step>,
}

impl CaseReport {
    /// `allow`, or the refusal's reason.
    pub fn outcome(&self) -> &'static str {
        self.refusal.map_or("allow", |refusal| refusal.reason().as_str())
    }

    pub fn passed(&self) -> bool {
        self.outcome() == self.expected
    }
}

/// Runs the cases against a gateway's settings. It needs no key or secret, and connects to nothing.
pub fn test_policy(settings: &Source, cases: &[Source]) -> anyhow::Result<PolicyReport> {
    let settings = Settings::load_for_tests(settings)?;
    let (engine, now) = (Engine::new(&settings)?, Timestamp::now());
    let issuer = TestIssuer::new(&engine, &settings)?;
    let routes = &settings.rules.routes;
    let (mut reports, mut reached) = (Vec::new(), vec![false; routes.len()]);
    for source in cases {
        // The variables are for the settings.
        let file: File = source.clone().with_environment([]).parse()?;
        ensure!(!file.cases.is_empty(), "{} has no [[cases]] table", source.name());
        for (index, case) in file.cases.iter().enumerate() {
            let outcome = run(case, &engine, &issuer, case.time.unwrap_or(now));
            let title = || format!("{}: case {} ({})", source.name(), index + 1, case.name());
            let (report, route) = outcome.with_context(title)?;
            route.into_iter().for_each(|route| reached[route] = true);
            reports.push(report);
        }
    }
    let unreached = (0..routes.len()).filter(|index| !reached[*index]);
    let title = |index| format!("route {} ({})", index + 1, routes.label(Some(index)).unwrap_or_default());
    Ok(PolicyReport { cases: reports, unreached_routes: unreached.map(title).collect() })
}

/// Returns the route that the case reached too.
fn run(
    case: &Case,
    engine: &Engine,
    issuer: &TestIssuer,
    now: Timestamp,
) -> anyhow::Result<(CaseReport, Option<usize>)> {
    let credentials = issuer.credentials(case.caller.as_ref(), now)?;
    let authorization = credentials.token.map(|token| format!("Bearer {token}"));
    let written = case.headers.iter().map(|(name, value)| (name.as_str(), value.trim()));
    let headers = written.chain(authorization.as_deref().map(|value| ("authorization", value)));
    let headers: Vec<_> = headers.map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
    let joined = JoinedHeaders::of(&headers);

    let line = &case.request;
    let mut request = joined.onto(Request::new(line.method.as_bytes(), line.host.as_bytes(), line.target.as_bytes()));
    request.headers = Headers::complete(&headers);
    request.certificate = credentials.certificate.as_deref().map(str::as_bytes);
    request.route = case.route.as_deref().map(str::as_bytes);
    request.address = case.address;

    let mut steps = Vec::new();
    let (refusal, route) = match engine.conclude(None, &request, now, &mut steps) {
        Ok(caller) => (caller.shadowed(), caller.route_index()),
        Err(denial) => (Some(denial.refusal()), denial.route().map(|(index, _)| index)),
    };
    Ok((CaseReport { name: case.name(), expected: case.expect.0.clone(), refusal, steps }, route))
}
