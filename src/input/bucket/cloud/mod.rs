mod account;
mod client;
mod fault;
mod http;
mod object;
mod tree;

pub use tree::open;
