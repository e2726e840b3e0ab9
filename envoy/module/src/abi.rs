//! The part of Envoy's dynamic-module ABI v0.1.0 that an HTTP filter needs, behind safe types.
//!
//! Envoy calls a stream's hooks on that stream's worker, one at a time, and destroys a filter before its configuration.
#![expect(unsafe_code, reason = "this file is the boundary with Envoy's C ABI")]

use std::ffi::{c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::sync::{Arc, Once};

use crate::background::{Background, wait_for_stopped};
use crate::filter::Filter;

const REQUEST_HEADERS: u32 = 0;
const ROUTE_METADATA: u32 = 1;
const CONTINUE: u32 = 0;
/// Holds back the body too, and slows the caller down while it does.
const STOP_ALL_AND_WATERMARK: u32 = 4;

#[derive(Clone, Copy)]
pub(crate) enum Attribute {
    SourceAddress = 24,
    PeerCertificateSha256 = 38,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Buffer(*const u8, usize);

#[derive(Clone, Copy)]
#[repr(C)]
struct Header(Buffer, Buffer);

type Raw = *mut c_void;

// SAFETY: these are the signatures in Envoy's abi.h.
unsafe extern "C" {
    fn envoy_dynamic_module_callback_http_get_headers_size(stream: Raw, kind: u32) -> usize;
    fn envoy_dynamic_module_callback_http_get_headers(stream: Raw, kind: u32, out: *mut Header) -> bool;
    fn envoy_dynamic_module_callback_http_set_header(stream: Raw, kind: u32, name: Buffer, value: Buffer) -> bool;
    fn envoy_dynamic_module_callback_http_filter_get_attribute_string(stream: Raw, id: u32, out: *mut Buffer) -> bool;
    fn envoy_dynamic_module_callback_http_get_metadata_string(
        stream: Raw,
        source: u32,
        space: Buffer,
        key: Buffer,
        out: *mut Buffer,
    ) -> bool;
    fn envoy_dynamic_module_callback_http_set_dynamic_metadata_string(
        stream: Raw,
        space: Buffer,
        key: Buffer,
        value: Buffer,
    );
    fn envoy_dynamic_module_callback_http_send_response(
        stream: Raw,
        status: u32,
        headers: *const Header,
        count: usize,
        body: Buffer,
        details: Buffer,
    );
    fn envoy_dynamic_module_callback_http_filter_continue_decoding(stream: Raw);
    fn envoy_dynamic_module_callback_http_filter_scheduler_new(stream: Raw) -> Raw;
    fn envoy_dynamic_module_callback_http_filter_scheduler_commit(scheduler: Raw, event: u64);
    fn envoy_dynamic_module_callback_http_filter_scheduler_delete(scheduler: Raw);
}

// SAFETY: this is its signature in C, and the library stays mapped until the process ends (see build.rs).
unsafe extern "C" {
    safe fn atexit(hook: extern "C" fn()) -> c_int;
}

impl Buffer {
    const NONE: Self = Self(null(), 0);

    fn of(bytes: &(impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(bytes.as_ref().as_ptr(), bytes.as_ref().len())
    }

    /// # Safety
    /// Envoy must have filled it in, and must keep the bytes for `'a`.
    unsafe fn read<'a>(self) -> &'a [u8] {
        // SAFETY: the caller's promise, and an empty buffer may have no address.
        if self.0.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(self.0, self.1) } }
    }
}

/// A request, for the length of one hook. What is read from it borrows it, so nothing is read after a change.
pub(crate) struct Stream(Raw);

impl Stream {
    pub(crate) fn headers(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        // SAFETY: the stream is live, and Envoy writes exactly as many headers as it has just counted.
        let headers = unsafe {
            let mut headers = vec![
                Header(Buffer::NONE, Buffer::NONE);
                envoy_dynamic_module_callback_http_get_headers_size(self.0, REQUEST_HEADERS)
            ];
            envoy_dynamic_module_callback_http_get_headers(self.0, REQUEST_HEADERS, headers.as_mut_ptr());
            headers
        };
        // SAFETY: Envoy keeps a header's bytes until the headers change, which takes `&mut self`.
        headers.into_iter().map(|Header(name, value)| unsafe { (name.read(), value.read()) })
    }

    pub(crate) fn attribute(&self, attribute: Attribute) -> Option<&[u8]> {
        let mut out = Buffer::NONE;
        // SAFETY: the stream is live, and its connection owns the text.
        unsafe {
            envoy_dynamic_module_callback_http_filter_get_attribute_string(self.0, attribute as u32, &raw mut out)
                .then(|| out.read())
        }
    }

    pub(crate) fn route_metadata(&self, space: &str, key: &str) -> Option<&[u8]> {
        let (space, key, mut out) = (Buffer::of(space), Buffer::of(key), Buffer::NONE);
        // SAFETY: the stream is live, and it holds on to its route.
        unsafe {
            envoy_dynamic_module_callback_http_get_metadata_string(self.0, ROUTE_METADATA, space, key, &raw mut out)
                .then(|| out.read())
        }
    }

    /// Replaces every copy of the header, or with `None` removes them.
    pub(crate) fn set_header(&mut self, name: &[u8], value: Option<&str>) {
        // SAFETY: the stream is live, and Envoy copies both buffers.
        unsafe {
            envoy_dynamic_module_callback_http_set_header(
                self.0,
                REQUEST_HEADERS,
                Buffer::of(name),
                value.map_or(Buffer::NONE, Buffer::of),
            )
        };
    }

    pub(crate) fn set_metadata(&mut self, space: &str, key: &str, value: &str) {
        // SAFETY: the stream is live, and Envoy copies the buffers.
        unsafe {
            envoy_dynamic_module_callback_http_set_dynamic_metadata_string(
                self.0,
                Buffer::of(space),
                Buffer::of(key),
                Buffer::of(value),
            )
        }
    }

    pub(crate) fn respond(&mut self, status: u16, headers: &[(&str, String)], body: &str, details: &str) {
        let headers: Vec<_> =
            headers.iter().map(|(name, value)| Header(Buffer::of(*name), Buffer::of(value))).collect();
        // SAFETY: the stream is live, and Envoy copies the buffers.
        unsafe {
            envoy_dynamic_module_callback_http_send_response(
                self.0,
                status.into(),
                headers.as_ptr(),
                headers.len(),
                Buffer::of(body),
                Buffer::of(details),
            )
        }
    }

    pub(crate) fn waker(&self) -> Waker {
        // SAFETY: the stream is live.
        Waker(unsafe { envoy_dynamic_module_callback_http_filter_scheduler_new(self.0) })
    }
}

/// Has Envoy call [`Filter::resume`] on the stream's own worker.
pub(crate) struct Waker(Raw);

// SAFETY: a scheduler exists to be used from other threads.
unsafe impl Send for Waker {}

impl Waker {
    pub(crate) fn wake(&self) {
        // SAFETY: it has not been deleted. If its stream has ended, Envoy does nothing.
        unsafe { envoy_dynamic_module_callback_http_filter_scheduler_commit(self.0, 0) }
    }
}

impl Drop for Waker {
    fn drop(&mut self) {
        // SAFETY: this is its one owner.
        unsafe { envoy_dynamic_module_callback_http_filter_scheduler_delete(self.0) }
    }
}

#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_program_init() -> *const c_char {
    static FIRST: Once = Once::new();
    FIRST.call_once(|| _ = atexit(on_exit));
    c"v0.1.0".as_ptr()
}

/// The ABI has no hook for it, and Envoy exits a moment after it destroys the last configuration.
extern "C" fn on_exit() {
    let _ = catch_unwind(wait_for_stopped);
}

/// Null makes Envoy reject the configuration.
#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_http_filter_config_new(_: Raw, name: Buffer, path: Buffer) -> *const Background {
    // SAFETY: both buffers last for this call.
    let (name, path) = unsafe { (name.read(), path.read()) };
    catch_unwind(|| Background::for_filter(name, path)).ok().flatten().map_or(null(), Arc::into_raw)
}

#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_http_filter_config_destroy(config: *const Background) {
    // SAFETY: it came from `Arc::into_raw` above, and Envoy destroys it once.
    drop(unsafe { Arc::from_raw(config) });
}

#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_http_filter_new(config: *const Background, _: Raw) -> *mut Filter<'static> {
    // SAFETY: Envoy keeps the configuration until its last filter is destroyed.
    unsafe { config.as_ref() }.map_or(null_mut(), |config| Box::into_raw(Box::new(Filter::new(config))))
}

#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_http_filter_destroy(filter: *mut Filter<'static>) {
    // SAFETY: it came from `Box::into_raw` above, and Envoy destroys it once.
    drop(unsafe { Box::from_raw(filter) });
}

#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_http_filter_request_headers(
    stream: Raw,
    filter: *mut Filter<'static>,
    _: bool,
) -> u32 {
    if step(stream, filter, Filter::start) { CONTINUE } else { STOP_ALL_AND_WATERMARK }
}

#[unsafe(no_mangle)]
extern "C" fn envoy_dynamic_module_on_http_filter_scheduled(stream: Raw, filter: *mut Filter<'static>, _: u64) {
    if step(stream, filter, Filter::resume) {
        // SAFETY: the stream is live, and no borrow of the filter is left for a nested hook to meet.
        unsafe { envoy_dynamic_module_callback_http_filter_continue_decoding(stream) }
    }
}

/// Returns whether the request goes on. A panic refuses it, and goes no further.
fn step(
    stream: Raw,
    filter: *mut Filter<'static>,
    step: fn(&mut Filter<'static>, &mut Stream) -> crate::filter::Outcome,
) -> bool {
    // SAFETY: the filter is live and this is its only borrow, which ends before a reply can run other hooks.
    let outcome = catch_unwind(AssertUnwindSafe(|| step(unsafe { &mut *filter }, &mut Stream(stream))));
    let outcome = outcome.unwrap_or_else(|_| crate::filter::Outcome::panicked());
    catch_unwind(|| outcome.finish(&mut Stream(stream))).unwrap_or(false)
}

/// Envoy wants every hook to exist. These ignore their arguments, which the C calling convention allows.
macro_rules! pass_through {
    ($($hook:ident)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $hook() -> u32 {
            CONTINUE
        }
    )*};
}

pass_through! {
    envoy_dynamic_module_on_http_filter_request_body
    envoy_dynamic_module_on_http_filter_request_trailers
    envoy_dynamic_module_on_http_filter_response_headers
    envoy_dynamic_module_on_http_filter_response_body
    envoy_dynamic_module_on_http_filter_response_trailers
    envoy_dynamic_module_on_http_filter_stream_complete
    envoy_dynamic_module_on_http_filter_http_callout_done
    envoy_dynamic_module_on_http_filter_http_stream_headers
    envoy_dynamic_module_on_http_filter_http_stream_data
    envoy_dynamic_module_on_http_filter_http_stream_trailers
    envoy_dynamic_module_on_http_filter_http_stream_complete
    envoy_dynamic_module_on_http_filter_http_stream_reset
    envoy_dynamic_module_on_http_filter_downstream_above_write_buffer_high_watermark
    envoy_dynamic_module_on_http_filter_downstream_below_write_buffer_low_watermark
    envoy_dynamic_module_on_http_filter_local_reply
}
