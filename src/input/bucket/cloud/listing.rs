//! Whether a page of a listing is one, and where the next starts.
//!
//! object_store takes any XML for a page, and ends a listing where there is no token, even if the page says that it is cut short.

use foldhash::HashSet;
use object_store::list::{PaginatedListOptions, PaginatedListResult};
use quick_xml::Reader;
use quick_xml::events::Event;
use serde::Deserialize;

use super::fault::Fault;

const ROOTS: [&[u8]; 2] = [b"ListBucketResult", b"EnumerationResults"];
pub const NO_LISTING: Fault = Fault::Listing("the server's reply is no listing");

/// Marks a request whose reply should be a page.
#[derive(Clone)]
pub struct WantsPage;

/// What object_store does not read of a page.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Page {
    #[serde(default)]
    is_truncated: String,
    #[serde(default)]
    contents: Vec<Item>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Item {
    key: String,
}

impl Page {
    pub fn parse(reply: &[u8]) -> Result<Self, Fault> {
        let mut reader = Reader::from_reader(reply);
        loop {
            match reader.read_event() {
                Ok(Event::Start(root) | Event::Empty(root)) if ROOTS.contains(&root.local_name().as_ref()) => {
                    return quick_xml::de::from_reader(reply).map_err(|_| NO_LISTING);
                }
                Ok(Event::Decl(_) | Event::PI(_) | Event::Comment(_) | Event::Text(_)) => {}
                _ => return Err(NO_LISTING),
            }
        }
    }

    fn is_cut_short(&self) -> bool {
        let said = self.is_truncated.trim();
        said.eq_ignore_ascii_case("true") || said == "1"
    }
}

/// A place in a listing.
#[derive(Default)]
pub struct Paging {
    token: Option<String>,
    start_after: Option<String>,
    /// Those that have been followed since `start_after` was set.
    tokens: HashSet<String>,
}

impl Paging {
    pub fn request(&self) -> PaginatedListOptions {
        let mut options = PaginatedListOptions {
            page_token: self.token.clone(),
            offset: self.start_after.clone(),
            ..Default::default()
        };
        options.extensions.insert(WantsPage);
        options
    }

    /// Moves past `reply`. False if that was the last page.
    pub fn advance(&mut self, reply: &PaginatedListResult) -> Result<bool, Fault> {
        let page = reply.result.extensions.get::<Page>().ok_or(NO_LISTING)?;
        self.token = reply.page_token.clone().filter(|token| !token.is_empty());
        if let Some(token) = &self.token {
            let is_new = self.tokens.insert(token.clone());
            return if is_new { Ok(true) } else { Err(Fault::Listing("the server's listing does not end")) };
        }
        if !page.is_cut_short() {
            return Ok(false);
        }
        // A server that does not know `start-after` gives its first page again.
        let last = page.contents.last().map(|item| item.key.clone());
        if last <= self.start_after {
            return Err(Fault::Listing("the server cuts its listing short, and gives no way to go on"));
        }
        self.start_after = last;
        self.tokens.clear();
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_listing_is_a_page() {
        let is_cut_short = |reply: &str| Page::parse(reply.as_bytes()).ok().map(|page| page.is_cut_short());
        let sound = [
            ("\u{feff}<?xml version='1.0'?>\n<EnumerationResults><Blobs/><NextMarker/></EnumerationResults>", false),
            ("<ListBucketResult xmlns='x'><IsTruncated>false</IsTruncated></ListBucketResult>", false),
            ("<ListBucketResult><IsTruncated> True </IsTruncated></ListBucketResult>", true),
            ("<ListBucketResult/>", false),
        ];
        for (reply, is_cut) in sound {
            assert_eq!(is_cut_short(reply), Some(is_cut), "{reply}");
        }
        let cut = "<ListBucketResult><Contents><Key>a</Key></Contents>";
        for reply in ["", "Sign in", "<html><body>Sign in</body></html>", "<Error><Code>X</Code></Error>", cut] {
            assert_eq!(is_cut_short(reply), None, "{reply}");
        }
    }
}
