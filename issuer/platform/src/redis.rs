//! Codes and counters in Redis. Each operation is one script on one hash.
//!
//! An entry holds its own end, by the issuer's clock. Redis's expiry only frees the memory.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use gatepass_tokens::Timestamp;
use redis::aio::{ConnectionManager, ConnectionManagerConfig};
use redis::{FromRedisValue, ToRedisArgs};
use secrecy::{ExposeSecret, SecretString};

use crate::{Fault, Result};

const TIMEOUT: Duration = Duration::from_secs(2);

pub struct Redis {
    client: redis::Client,
    connection: ArcSwap<ConnectionManager>,
}

impl Redis {
    pub async fn connect(url: &SecretString) -> anyhow::Result<Self> {
        let client = redis::Client::open(url.expose_secret())?;
        let connection = ConnectionManager::new_with_config(client.clone(), config()).await;
        Ok(Self { client, connection: ArcSwap::from_pointee(connection.context("cannot connect to Redis")?) })
    }

    pub async fn hit(&self, name: &str, now: Timestamp, until: Timestamp) -> Result<(i64, Timestamp)> {
        let script = "if tonumber(redis.call('HGET', KEYS[1], 'until') or 0) <= tonumber(ARGV[1]) then
                redis.call('HSET', KEYS[1], 'hits', 0, 'until', ARGV[2])
                redis.call('PEXPIRE', KEYS[1], ARGV[3])
            end
            return {redis.call('HINCRBY', KEYS[1], 'hits', 1), redis.call('HGET', KEYS[1], 'until')}";
        let (hits, until) =
            self.run(script, name, (now.millis(), until.millis(), until.millis() - now.millis())).await?;
        Ok((hits, Timestamp::from_millis(until)))
    }

    pub async fn hits(&self, name: &str, now: Timestamp) -> Result<Option<(i64, Timestamp)>> {
        let script = "local held = redis.call('HMGET', KEYS[1], 'hits', 'until')
            return tonumber(held[2] or 0) > tonumber(ARGV[1]) and held";
        let held: Option<(i64, i64)> = self.run(script, name, now.millis()).await?;
        Ok(held.map(|(hits, until)| (hits, Timestamp::from_millis(until))))
    }

    pub async fn reset(&self, name: &str) -> Result {
        self.run("redis.call('DEL', KEYS[1])", name, 0).await
    }

    pub async fn put(&self, name: &str, hash: &str, now: Timestamp, until: Timestamp) -> Result {
        let script = "redis.call('HSET', KEYS[1], 'hash', ARGV[1], 'tries', 0, 'until', ARGV[2])
            redis.call('EXPIRE', KEYS[1], ARGV[3])";
        self.run(script, name, (hash, until.millis(), until.since(now).as_secs())).await
    }

    pub async fn spend_try(&self, name: &str, most: u32, now: Timestamp) -> Result<Option<String>> {
        let script = "return tonumber(redis.call('HGET', KEYS[1], 'until') or 0) > tonumber(ARGV[2])
            and redis.call('HINCRBY', KEYS[1], 'tries', 1) <= tonumber(ARGV[1])
            and redis.call('HGET', KEYS[1], 'hash')";
        self.run(script, name, (most, now.millis())).await
    }

    pub async fn remove(&self, name: &str, hash: &str) -> Result<bool> {
        let script = "return redis.call('HGET', KEYS[1], 'hash') == ARGV[1] and redis.call('DEL', KEYS[1]) or 0";
        self.run(script, name, hash).await
    }

    async fn run<T: FromRedisValue>(&self, script: &str, name: &str, arguments: impl ToRedisArgs) -> Result<T> {
        let mut command = redis::cmd("EVAL");
        command.arg(script).arg(1).arg(format!("gatepass:{name}")).arg(arguments);
        let used = self.connection.load_full();
        let answer = command.query_async(&mut ConnectionManager::clone(&used)).await;
        // The manager replaces a connection that was closed, but not one whose server has vanished.
        if answer.as_ref().is_err_and(redis::RedisError::is_timeout)
            && let Ok(fresh) = ConnectionManager::new_lazy_with_config(self.client.clone(), config())
        {
            self.connection.compare_and_swap(&used, Arc::new(fresh));
        }
        answer.map_err(|error| Fault::unavailable("Redis is not available", error))
    }
}

fn config() -> ConnectionManagerConfig {
    let config = ConnectionManagerConfig::new().set_number_of_retries(1).set_max_delay(Duration::from_millis(200));
    config.set_connection_timeout(Some(TIMEOUT)).set_response_timeout(Some(TIMEOUT))
}
