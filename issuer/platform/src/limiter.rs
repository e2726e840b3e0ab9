//! A limit on what is in progress at once, of which no one address may take more than a quarter.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Clone)]
pub struct Limiter {
    size: usize,
    held: Arc<Mutex<Held>>,
}

#[derive(Default)]
struct Held {
    all: usize,
    by_network: HashMap<IpAddr, usize>,
}

/// Given back when dropped.
pub struct Permit {
    limiter: Limiter,
    network: IpAddr,
}

pub enum Full {
    ForAll,
    ForAddress,
}

impl Limiter {
    pub fn new(size: usize) -> Self {
        Self { size, held: Arc::default() }
    }

    pub fn taken(&self) -> usize {
        self.held().all
    }

    /// A `proxy` speaks for many, and may take every permit.
    pub fn acquire(&self, address: IpAddr, proxy: bool) -> Result<Permit, Full> {
        let (network, mut held) = (network_of(address), self.held());
        if !proxy && held.by_network.get(&network).is_some_and(|own| *own >= self.size.div_ceil(4)) {
            return Err(Full::ForAddress);
        }
        if held.all >= self.size {
            return Err(Full::ForAll);
        }
        held.all += 1;
        *held.by_network.entry(network).or_default() += 1;
        Ok(Permit { limiter: self.clone(), network })
    }

    fn held(&self) -> MutexGuard<'_, Held> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut held = self.limiter.held();
        held.all -= 1;
        match held.by_network.get_mut(&self.network) {
            Some(own) if *own > 1 => *own -= 1,
            _ => drop(held.by_network.remove(&self.network)),
        }
    }
}

/// What per-address limits count by. One IPv6 subscriber has a whole /64.
pub fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}
