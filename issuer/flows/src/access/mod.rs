//! Not moved yet.
