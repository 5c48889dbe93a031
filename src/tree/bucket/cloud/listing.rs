//! Validates each page of a listing, and finds where the next starts.
//!
//! object_store takes any XML for a page, and ends a listing where there is no token, even if the page says that it is
//! truncated. It also refuses a whole page for one key that it cannot represent.

use foldhash::HashSet;
use object_store::list::{PaginatedListOptions, PaginatedListResult};
use object_store::path::Path;
use quick_xml::Reader;
use quick_xml::events::Event;
use serde::Deserialize;

use super::error::RequestError;

const ROOTS: [&[u8]; 2] = [b"ListBucketResult", b"EnumerationResults"];
const NO_LISTING: RequestError = RequestError::Listing("the server's reply is no listing");

/// Marks a request whose reply should be a page.
#[derive(Clone)]
pub struct WantsPage {
    /// The key after which the page should start, if no token says so.
    pub marker: Option<String>,
}

/// The fields of one page of a bucket's listing that object_store ignores, such as whether more pages follow.
#[derive(Clone, Default)]
pub struct Page {
    is_truncated: bool,
    last_key: Option<String>,
    /// The keys that object_store cannot represent, and so cannot ask for.
    pub odd_keys: Vec<Vec<u8>>,
}

/// S3's `Contents`, or Azure's `Blob`.
#[derive(Deserialize)]
struct XmlKey {
    #[serde(rename = "Key", alias = "Name")]
    key: String,
}

/// Whether object_store can request this key. It drops a leading `/`, and would ask for another object.
fn is_representable(key: &str) -> bool {
    Path::parse(key).is_ok() && (key == "/" || !key.starts_with('/'))
}

/// The raw key of an item that is not valid XML.
fn raw_key(item: &[u8]) -> Option<&[u8]> {
    let after = |tag: &[u8]| item.get(memchr::memmem::find(item, tag)? + tag.len()..);
    after(b"<Key>").or_else(|| after(b"<Name>"))?.split(|&byte| byte == b'<').next()
}

impl Page {
    /// Parses a page. Also returns the reply without the keys that object_store would refuse.
    pub fn parse(reply: &[u8]) -> Result<(Self, Vec<u8>), RequestError> {
        Self::scan(reply.strip_prefix("\u{feff}".as_bytes()).unwrap_or(reply)).ok_or(NO_LISTING)
    }

    /// Scans a reply as [`Page::parse`] does. `None` for anything but a whole page.
    fn scan(reply: &[u8]) -> Option<(Self, Vec<u8>)> {
        let mut reader = Reader::from_reader(reply);
        reader.config_mut().expand_empty_elements = true;
        let mut page = Self::default();
        let mut kept = Vec::with_capacity(reply.len());
        let mut depth = 0_usize;
        loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().ok()?;
            match &event {
                Event::Start(tag) => match tag.local_name().as_ref() {
                    root if depth == 0 && !ROOTS.contains(&root) => return None,
                    b"IsTruncated" => {
                        let said = reader.read_text(tag.name()).ok()?;
                        page.is_truncated = matches!(&*said.trim_ascii().to_ascii_lowercase(), b"true" | b"1");
                    }
                    b"Contents" | b"Blob" => {
                        reader.read_to_end(tag.name()).ok()?;
                        if !page.admits(reply.get(start..reader.buffer_position() as usize)?)? {
                            continue;
                        }
                    }
                    _ => depth += 1,
                },
                Event::End(_) => depth = depth.checked_sub(1)?,
                Event::Eof => return None,
                _ => {}
            }
            kept.extend_from_slice(reply.get(start..reader.buffer_position() as usize)?);
            if depth == 0 && matches!(event, Event::End(_)) {
                return Some((page, kept));
            }
        }
    }

    /// Notes an item's key, and tells whether object_store can take it. `None` if it has no key.
    fn admits(&mut self, item: &[u8]) -> Option<bool> {
        let Ok(XmlKey { key }) = quick_xml::de::from_reader(item) else {
            self.odd_keys.push(raw_key(item)?.into());
            return Some(false);
        };
        let is_admitted = is_representable(&key);
        if !is_admitted {
            self.odd_keys.push(key.clone().into());
        }
        self.last_key = Some(key);
        Some(is_admitted)
    }

    pub fn of(reply: &PaginatedListResult) -> Result<&Self, RequestError> {
        reply.result.extensions.get().ok_or(NO_LISTING)
    }
}

/// A place in a listing.
#[derive(Default)]
pub struct Paging {
    token: Option<String>,
    start_after: Option<String>,
    /// The tokens that have been followed since `start_after` was set, to detect a loop.
    tokens: HashSet<String>,
}

impl Paging {
    pub fn request(&self) -> PaginatedListOptions {
        let mut options = PaginatedListOptions {
            page_token: self.token.clone(),
            offset: self.start_after.clone(),
            ..Default::default()
        };
        options.extensions.insert(WantsPage { marker: self.start_after.clone().filter(|_| self.token.is_none()) });
        options
    }

    /// Moves past `reply`. False if that was the last page.
    pub fn advance(&mut self, reply: &PaginatedListResult) -> Result<bool, RequestError> {
        let page = Page::of(reply)?;
        self.token = reply.page_token.clone().filter(|token| !token.is_empty());
        if let Some(token) = &self.token {
            let is_new = self.tokens.insert(token.clone());
            return if is_new { Ok(true) } else { Err(RequestError::Listing("the server's listing does not end")) };
        }
        if !page.is_truncated {
            return Ok(false);
        }
        // A server that knows neither `start-after` nor `marker` gives its first page again.
        if page.last_key <= self.start_after {
            return Err(RequestError::Listing("the server cuts its listing short, and gives no way to go on"));
        }
        self.start_after.clone_from(&page.last_key);
        self.tokens.clear();
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_listing_is_a_page() {
        let is_truncated = |reply: &str| Page::parse(reply.as_bytes()).ok().map(|(page, _)| page.is_truncated);
        let sound = [
            ("\u{feff}<?xml version='1.0'?>\n<EnumerationResults><Blobs/><NextMarker/></EnumerationResults>", false),
            ("<ListBucketResult xmlns='x'><IsTruncated>false</IsTruncated></ListBucketResult>", false),
            ("<ListBucketResult><IsTruncated> True </IsTruncated></ListBucketResult>", true),
            ("<ListBucketResult/>", false),
        ];
        for (reply, is_cut) in sound {
            assert_eq!(is_truncated(reply), Some(is_cut), "{reply}");
        }
        let cut = "<ListBucketResult><Contents><Key>a</Key></Contents>";
        for reply in ["", "Sign in", "<html><body>Sign in</body></html>", "<Error><Code>X</Code></Error>", cut] {
            assert_eq!(is_truncated(reply), None, "{reply}");
        }
    }

    #[test]
    fn a_key_that_cannot_be_represented_is_taken_out_of_its_page() {
        let odd: [&[u8]; 8] = [b"a//b", b"/a", b"./a", b"a/../b", b"a\tb", b"a&#x1;", b"a&#0;", b"caf\xe9"];
        for (before, start, end, after) in [
            ("<ListBucketResult><Prefix/>", "<Contents><Key>", "</Key></Contents>", "</ListBucketResult>"),
            ("<EnumerationResults><Blobs>", "<Blob><Name>", "</Name></Blob>", "</Blobs></EnumerationResults>"),
        ] {
            let page_of = |keys: &[&[u8]]| {
                let items = keys.iter().flat_map(|key| [start.as_bytes(), key, end.as_bytes()].concat());
                before.bytes().chain(items).chain(after.bytes()).collect::<Vec<_>>()
            };
            for key in odd {
                let (page, kept) = Page::parse(&page_of(&[b"a&amp;b", key, b"folder/"])).unwrap();
                assert_eq!(
                    (page.odd_keys.len(), kept),
                    (1, page_of(&[b"a&amp;b", b"folder/"])),
                    "{}",
                    key.escape_ascii()
                );
            }
        }
    }
}
