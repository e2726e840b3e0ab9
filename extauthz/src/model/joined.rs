//! The headers that the engine reads and that a request may repeat.

use std::borrow::Cow;

use super::Request;

/// Joins repeated headers in one way for every front end. One that comes once is not copied.
#[derive(Default)]
pub struct JoinedHeaders<'h> {
    authorization: Option<Cow<'h, [u8]>>,
    cookie: Option<Cow<'h, [u8]>>,
    forwarded_for: Option<Cow<'h, [u8]>>,
}

impl<'h> JoinedHeaders<'h> {
    pub fn of(headers: &[(&'h [u8], &'h [u8])]) -> Self {
        let mut joined = Self::default();
        for (name, value) in headers {
            joined.add(name, value);
        }
        joined
    }

    /// Returns false for a header that the engine does not read.
    #[inline]
    pub fn add(&mut self, name: &[u8], value: &'h [u8]) -> bool {
        let (held, separator) = if name.eq_ignore_ascii_case(b"authorization") {
            (&mut self.authorization, b',')
        } else if name.eq_ignore_ascii_case(b"cookie") {
            (&mut self.cookie, b';')
        } else if name.eq_ignore_ascii_case(b"x-forwarded-for") {
            (&mut self.forwarded_for, b',')
        } else {
            return false;
        };
        match held {
            Some(held) => held.to_mut().extend([separator].iter().chain(value)),
            None => *held = Some(value.into()),
        }
        true
    }

    /// `request` with these headers.
    #[inline]
    pub fn onto<'r>(&'r self, request: Request<'r>) -> Request<'r> {
        Request {
            authorization: self.authorization.as_deref(),
            cookie: self.cookie.as_deref(),
            forwarded_for: self.forwarded_for.as_deref(),
            ..request
        }
    }
}
