//! A file that was not closed. Its tables describe the past, so the search has the last word.

use super::{Evidence, Recovered, Row, apart, in_index_order};
use crate::archive::Result;
use crate::formats::qdos::fields::ELEMENT_BYTES;
use crate::formats::qdos::names::Run;
use crate::formats::qdos::record::{gaps, lies_in};
use crate::formats::qdos::search::{self, Ground};
use crate::formats::qdos::structure;
use crate::formats::qdos::table::{LOCATOR_BYTES, Table};
use crate::formats::ql::header::State;
use crate::formats::table::Status;

impl Evidence<'_> {
    pub(super) fn open(&self) -> Result<Recovered> {
        self.effort.may_search()?;
        let (listed, (elements, remnant)) = (self.listed(), self.remnant());
        let mut area = self.frame.record_area(self.bytes);
        area.end = area.end.min(self.first_survivor(&elements).unwrap_or(usize::MAX));
        let names: Vec<_> = self.runs.get().iter().map(Run::span).collect();
        let areas = gaps(&area, names.iter().chain(self.unreadable));
        let favoured = [listed.clone(), remnant].concat();
        let found = search::search(&Ground { favoured: &favoured, ..self.ground(&areas) }, self.shape)?.found;
        let mut rows = in_index_order(&listed, found, |_| Status::Salvaged);
        if self.frame.state == State::Unknown {
            // Whatever destroyed the header may have taken these too.
            let vacant = gaps(&area, rows.iter().map(|row| &row.span));
            let gone = apart(listed.iter().filter(|span| lies_in(&vacant, span)));
            rows.extend(gone.into_iter().map(Row::partial));
        }
        Ok(Recovered { rows, ..Recovered::default() })
    }

    /// New records overwrite the old tables from the front, so they end before anything that is left of those.
    fn first_survivor(&self, index_elements: &[usize]) -> Option<usize> {
        let tables = self.frame.tables.as_ref()?;
        let free = tables.free(self.bytes).filter(|table| table.growth > 0).map(|table| table.start);
        let fields = structure::survivors(self.bytes, tables);
        let field = fields.windows(2).position(|pair| pair.iter().all(Option::is_some));
        let field = field.map(|place| Table::assumed(&tables.structure, ELEMENT_BYTES).offset_of(place));
        // The last record may end in the very bytes that it overwrote, as zeros often do.
        index_elements.first().copied().or(free).or(field).map(|start| start + LOCATOR_BYTES)
    }
}
