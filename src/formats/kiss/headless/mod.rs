//! An archive whose header is destroyed or was never written. Its CRCs still tell where each section starts and ends.

mod listing;
mod search;
mod starts;

pub use listing::Salvage;
