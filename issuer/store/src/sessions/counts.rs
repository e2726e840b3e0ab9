//! How many sign-ins succeed and fail each day. They name nobody, so they are counted even where audit is off.

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_tokens::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::db::{Scope, sql};

const DAY: Duration = Duration::from_secs(24 * 3600);
const SLOTS: i64 = 16;

#[derive(Serialize, ToSchema)]
pub struct SignInDay {
    /// In UTC, such as `2030-01-31`.
    day: String,
    succeeded: i64,
    failed: i64,
}

pub async fn add(scope: impl Scope, now: Timestamp, succeeded: bool) -> Result {
    let query = sql!(
        "INSERT INTO sign_in_counts (tenant_id, day, slot, succeeded, failed) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (tenant_id, day, slot)
         DO UPDATE SET succeeded = sign_in_counts.succeeded + $4, failed = sign_in_counts.failed + $5",
        midnight(now),
        now.millis() % SLOTS,
        i64::from(succeeded),
        i64::from(!succeeded),
    );
    query.execute(scope).await
}

/// The last `days` days up to today, oldest first.
pub(crate) async fn sign_in_days(scope: impl Scope, now: Timestamp, days: u32) -> Result<Vec<SignInDay>> {
    let today = midnight(now);
    let query =
        sql!("SELECT day, succeeded, failed FROM sign_in_counts WHERE tenant_id = $1 AND day > $2", today - DAY * days);
    let rows: Vec<(Timestamp, i64, i64)> = query.all(scope).await?;
    let total = |day: Timestamp| {
        let (succeeded, failed) =
            rows.iter().filter(|row| row.0 == day).fold((0, 0), |sum, row| (sum.0 + row.1, sum.1 + row.2));
        SignInDay { day: format!("{:.10}", day.to_string()), succeeded, failed }
    };
    Ok((0..days).rev().map(|ago| total(today - DAY * ago)).collect())
}

fn midnight(time: Timestamp) -> Timestamp {
    Timestamp::from_seconds(time.seconds() - time.seconds() % DAY.as_secs() as i64)
}
