//! The `[limits]` table.

use std::time::Duration;

use gatepass_settings::{ByteSize, Period};
use serde::Deserialize;
use serde::de::IntoDeserializer;

#[derive(Deserialize)]
#[serde(default)]
pub struct Limits {
    /// Tries at login, signup, register, resend and forgot-password together.
    pub sign_ins_per_address: Rate,
    /// Wrong passwords, secrets, codes and tokens.
    pub failures_per_address: Rate,
    pub failures_per_account: Rate,
    pub otp_per_number: Rate,
    pub otp_per_address: Rate,
    pub otp_per_tenant: Rate,
    pub emails_per_recipient: Rate,
    pub pairing_failures_per_address: Rate,
    pub pairing_requests_per_address: Rate,
    pub renewals_per_device: Rate,
    /// Pushed requests, device codes, authorization codes and registrations of clients.
    pub authorizations_per_address: Rate,
    /// Members added to workspaces and agencies.
    pub invitations_per_user: Rate,
    pub import_size: ByteSize,
    /// For each listener.
    pub connections: usize,
    pub requests_in_flight: usize,
    pub request_timeout: Period,
    /// The memory for large replies that their callers have not read yet.
    pub unsent_replies: ByteSize,
}

/// So many in a window that opens with the first: `"20/15m"`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Rate {
    pub count: u32,
    pub window: Duration,
}

impl Limits {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        for (key, size) in [("connections", self.connections), ("requests_in_flight", self.requests_in_flight)] {
            anyhow::ensure!((4..=1_000_000).contains(&size), "limits.{key} must be from 4 to 1,000,000");
        }
        anyhow::ensure!(self.request_timeout.0 >= Duration::from_secs(1), "limits.request_timeout must be at least 1s");
        anyhow::ensure!(self.unsent_replies.0 >= 1 << 20, "limits.unsent_replies must be at least 1MiB");
        Ok(())
    }
}

impl Default for Limits {
    fn default() -> Self {
        let per = |count, minutes: u64| Rate { count, window: Duration::from_secs(minutes * 60) };
        Self {
            sign_ins_per_address: per(20, 15),
            failures_per_address: per(100, 15),
            failures_per_account: per(10, 15),
            otp_per_number: per(5, 15),
            otp_per_address: per(30, 15),
            otp_per_tenant: per(5000, 60),
            emails_per_recipient: per(10, 60),
            pairing_failures_per_address: per(20, 15),
            pairing_requests_per_address: per(200, 15),
            renewals_per_device: per(30, 60),
            authorizations_per_address: per(20_000, 15),
            invitations_per_user: per(200, 60),
            import_size: ByteSize(256 << 20),
            connections: 10_000,
            requests_in_flight: 1024,
            request_timeout: Period::seconds(30),
            unsent_replies: ByteSize(64 << 20),
        }
    }
}

impl TryFrom<String> for Rate {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let parse = |(count, window): (&str, &str)| {
            let window: Result<Period, serde::de::value::Error> = Period::deserialize(window.into_deserializer());
            Some(Self { count: count.trim().parse().ok()?, window: window.ok()?.0 })
        };
        let rate = text.split_once('/').and_then(parse).filter(|rate| rate.count > 0 && !rate.window.is_zero());
        rate.ok_or(r#"expected a count and a window, such as "20/15m""#)
    }
}
