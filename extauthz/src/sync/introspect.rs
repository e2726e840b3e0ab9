//! Asks a Gatepass issuer about its opaque tokens (RFC 7662).

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use gatepass_tokens::Timestamp;
use reqwest::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use tokio::task::JoinSet;

use super::{IssuerSync, http};
use crate::trust::{Answer, Status};

/// How many questions one issuer gets at a time.
const AT_ONCE: usize = 64;
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

pub(super) fn start(sync: &Arc<IssuerSync>, tasks: &mut JoinSet<()>) {
    let warned = Arc::default();
    for _ in 0..AT_ONCE {
        tasks.spawn(answer_questions(sync.clone(), Arc::clone(&warned)));
    }
}

async fn answer_questions(sync: Arc<IssuerSync>, warned: Arc<Mutex<Option<Instant>>>) {
    while let Some(question) = sync.handle.introspections.next().await {
        let status = Box::pin(ask(&sync, question.token())).await.unwrap_or_else(|error| {
            let mut warned = warned.lock().unwrap_or_else(PoisonError::into_inner);
            if warned.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) {
                *warned = Some(Instant::now());
                tracing::warn!(issuer = sync.settings.rules.url, "cannot ask about an opaque token: {error:#}");
            }
            Status::Unknown
        });
        question.settle(Answer::new(Timestamp::now(), status));
    }
}

async fn ask(sync: &IssuerSync, token: &str) -> anyhow::Result<Status> {
    let url = format!("{}/oauth2/introspect", sync.settings.connection.base_url);
    let send = |own: &SecretString| {
        let request = sync.http.post(&url).bearer_auth(own.expose_secret()).form(&[("token", token)]);
        request.timeout(http::TIMEOUT).send()
    };
    let own = sync.session.token(sync, None).await?;
    let mut response = send(&own).await?;
    if response.status() == StatusCode::UNAUTHORIZED {
        response = send(&*sync.session.token(sync, Some(&own)).await?).await?;
    }
    Status::read(&http::body(response).await?)
}
