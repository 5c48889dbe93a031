mod account;
mod client;
mod fault;
mod http;
mod listing;
mod object;
mod tree;

pub use tree::open;
