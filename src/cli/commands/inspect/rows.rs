//! A layout as rows.

use crate::archive::{Finding, Layout, Region};

/// A region in the flattened tree, with the findings that lie in it.
pub struct Row<'a> {
    pub region: &'a Region,
    pub depth: usize,
    /// Its own, or else that of the region above.
    pub offset: Option<u64>,
    pub findings: Vec<&'a Finding>,
}

/// The regions in file order, and the findings that have no place among them.
pub fn flatten(layout: &Layout) -> (Vec<Row<'_>>, Vec<&Finding>) {
    fn add<'a>(regions: &'a [Region], depth: usize, above: Option<u64>, rows: &mut Vec<Row<'a>>) {
        for region in regions {
            let offset = region.span.as_ref().map(|span| span.start).or(above);
            rows.push(Row { region, depth, offset, findings: Vec::new() });
            add(&region.children, depth + 1, offset, rows);
        }
    }
    let (mut rows, mut unplaced) = (Vec::new(), Vec::new());
    add(&layout.regions, 0, None, &mut rows);
    for finding in &layout.findings {
        let last_before = finding.offset.and_then(|offset| {
            rows.partition_point(|row| row.offset.is_some_and(|start| start <= offset)).checked_sub(1)
        });
        last_before.and_then(|row| rows.get_mut(row)).map_or(&mut unplaced, |row| &mut row.findings).push(finding);
    }
    (rows, unplaced)
}
