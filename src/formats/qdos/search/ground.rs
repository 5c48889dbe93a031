//! Where to search, and what is known already.

use super::effort::Effort;
use crate::formats::qdos::record::Span;

#[derive(Clone, Copy)]
pub struct Ground<'a> {
    pub bytes: &'a [u8],
    /// In order and apart. No record crosses the end of one.
    pub areas: &'a [Span],
    pub stated_end: usize,
    /// Records outside the areas that are certain.
    pub known: &'a [Span],
    /// What an index that may be out of date points at.
    pub favoured: &'a [Span],
    pub effort: &'a Effort,
}
