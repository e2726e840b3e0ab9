//! The ways in which a user shows who they are, through the API.

mod first_proof;
mod linking;
mod otp;
mod passwords;
mod signup;
mod social;
