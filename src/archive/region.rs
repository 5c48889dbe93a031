//! An input's structure as a tree of byte ranges.

use std::ops::Range;

use crate::diagnostics::{Finding, SummaryText};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Region {
    /// `None` for a remark on the region above, and for a part of a store, which is a folder and has no offsets.
    pub span: Option<Range<u64>>,
    pub name: String,
    /// What the bytes decode to, or empty. Text from an input is already [`Escaped`](super::Escaped).
    pub value: String,
    pub children: Vec<Region>,
}

impl Region {
    pub fn new(span: Range<u64>, name: impl Into<String>, value: impl ToString) -> Self {
        Self { span: Some(span), ..Self::unplaced(name, value) }
    }

    pub fn unplaced(name: impl Into<String>, value: impl ToString) -> Self {
        Self { span: None, name: name.into(), value: value.to_string(), children: Vec::new() }
    }

    #[must_use]
    pub fn containing(self, children: impl IntoIterator<Item = Region>) -> Self {
        Self { children: children.into_iter().collect(), ..self }
    }

    /// Cuts this region and all below it down to `bounds`. False if nothing of it lies there.
    fn clip(&mut self, bounds: &Range<u64>) -> bool {
        let Some(span) = &mut self.span else { return true };
        *span = span.start.max(bounds.start)..span.end.min(bounds.end);
        let span = span.clone();
        self.children.retain_mut(|child| child.clip(&span));
        self.children.sort_by_key(Self::start);
        !span.is_empty()
    }

    fn start(&self) -> Option<u64> {
        self.span.as_ref().map(|span| span.start)
    }
}

/// What `inspect` shows.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub regions: Vec<Region>,
    pub findings: Vec<Finding>,
    /// As [`Listed::summary`](super::Listed::summary).
    pub summary: Option<SummaryText>,
}

impl Layout {
    pub fn new(regions: Vec<Region>, findings: Vec<Finding>) -> Self {
        Self { regions, findings, summary: None }
    }

    /// Makes the top regions cover a file of `length` bytes exactly, whatever a damaged file claimed: they are put in
    /// order, what overlaps or lies outside is cut off, and bytes that nothing claims become regions.
    pub fn tile(&mut self, length: u64) {
        let unclaimed = |span: Range<u64>| (!span.is_empty()).then(|| Region::new(span, "unclaimed", ""));
        let mut claimed = std::mem::take(&mut self.regions);
        claimed.sort_by_key(Region::start);
        let mut end = 0;
        for mut region in claimed {
            if region.clip(&(end..length))
                && let Some(span) = region.span.clone()
            {
                self.regions.extend(unclaimed(end..span.start));
                self.regions.push(region);
                end = span.end;
            }
        }
        self.regions.extend(unclaimed(end..length));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiling_fills_gaps_and_cuts_overlaps() {
        let regions = [(8, 30), (2, 5), (4, 6), (40, 50)].map(|(start, end)| Region::new(start..end, "claimed", ""));
        let mut layout = Layout::new(regions.to_vec(), Vec::new());
        layout.tile(20);
        let spans: Vec<_> = layout.regions.iter().filter_map(|region| region.span.clone()).collect();
        assert_eq!(spans, [0..2, 2..5, 5..6, 6..8, 8..20]);
    }
}
