//! A listing that owns all that it borrows from, so that it can outlive the call that opened it.

use std::sync::Arc;

use self_cell::self_cell;

use crate::archive::{Archive, Ask, Finding, Listing, Result, Timeline, Unfinished};
use crate::formats::{Format, Options};
use crate::input::Input;

type BoxedArchive<'a> = Box<dyn Archive + 'a>;
type BoxedListing<'a> = Box<dyn Listing + 'a>;

self_cell!(
    struct Opened {
        owner: (Input, Arc<Options>),
        #[covariant]
        dependent: BoxedArchive,
    }
);

self_cell!(
    pub struct Held {
        owner: Opened,
        #[covariant]
        dependent: BoxedListing,
    }
);

impl Held {
    /// Lists a backup's snapshot `which`, or its latest. Any other archive has only one listing.
    pub fn open(
        format: &dyn Format,
        input: Input,
        options: Arc<Options>,
        which: Option<&str>,
    ) -> Result<(Self, Vec<Finding>)> {
        let opened = Opened::try_new((input, options), |(input, options)| format.open(input, options))?;
        let mut findings = Vec::new();
        let held = Self::try_new(opened, |opened| {
            let timeline = Timeline::of(&**opened.borrow_dependent(), format.name())?;
            let ask = if timeline.snapshots.is_empty() { Ask::Default } else { timeline.resolve(which)? };
            let listed = timeline.list(ask, Unfinished::IsALoss)?;
            findings = listed.findings;
            Ok(listed.entries)
        })?;
        Ok((held, findings))
    }

    pub fn input(&self) -> &Input {
        &self.borrow_owner().borrow_owner().0
    }

    pub fn has_snapshots(&self) -> Result<bool> {
        Ok(!self.borrow_owner().borrow_dependent().snapshots()?.is_empty())
    }

    pub fn listing(&self) -> &dyn Listing {
        &**self.borrow_dependent()
    }
}
