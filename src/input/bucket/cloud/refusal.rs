//! What a server says when it refuses a request.

use futures_util::StreamExt;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use object_store::client::HttpResponse;

/// How much of an error's body is read. The error code always lies within this.
const MAX_BODY: usize = 4096;
/// The largest difference between clocks at which S3 and Azure still accept a signed request.
const MAX_SKEW_MINUTES: u64 = 15;

/// An HTTP error response.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the server answers {status}{}", .code.as_ref().map_or(String::new(), |code| format!(" ({code})")))]
pub struct Refusal {
    pub status: u16,
    /// The server's error code, such as `NoSuchKey`.
    pub code: Option<String>,
    /// Where the bucket is, if S3 says so.
    pub region: Option<String>,
    /// Whether the server gives this computer's clock as its reason.
    pub blames_clock: bool,
    /// How many minutes the server's clock is from this computer's, if that is too far for a signature.
    pub skew: Option<u64>,
}

impl Refusal {
    pub async fn read(response: HttpResponse) -> Self {
        let (head, body) = response.into_parts();
        let mut chunks = body.bytes_stream();
        let mut start = Vec::new();
        // A failure to read the body is ignored, since the status says most.
        while start.len() < MAX_BODY
            && let Some(Ok(chunk)) = chunks.next().await
        {
            start.extend_from_slice(&chunk);
        }
        let header = |name: &str| head.headers.get(name)?.to_str().ok();
        let body = String::from_utf8_lossy(&start);
        let code = between(&body, "<Code>", "<").or_else(|| header("x-ms-error-code"));
        let server_time = header("date").and_then(|date| DateTimeParser::new().parse_timestamp(date).ok());
        let skew = server_time.map(|time| time.as_second().abs_diff(Timestamp::now().as_second()) / 60);
        Self {
            status: head.status.as_u16(),
            code: code.and_then(word),
            region: header("x-amz-bucket-region").or_else(|| region_in(&body)).and_then(word),
            blames_clock: code == Some("RequestTimeTooSkewed") || body.contains("Request date header too old"),
            skew: skew.filter(|&minutes| minutes >= MAX_SKEW_MINUTES),
        }
    }
}

/// Keeps a server's text only if it is one plain word, and so safe to print.
fn word(text: &str) -> Option<String> {
    let is_word =
        (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    is_word.then(|| text.into())
}

fn between<'t>(text: &'t str, before: &str, after: &str) -> Option<&'t str> {
    Some(text.split_once(before)?.1.split_once(after)?.0).filter(|found| !found.is_empty())
}

/// The region that the body of an S3 error names, in any of the ways that servers have.
fn region_in(body: &str) -> Option<&str> {
    let expected = |quote: &str| between(body, &format!("expecting {quote}"), quote);
    between(body, "<Region>", "<")
        .or_else(|| ["'", "&apos;", "&#39;"].into_iter().find_map(expected))
        .or_else(|| region_of_host(between(body, "<Endpoint>", "<")?))
        .or_else(|| between(body, "<Message>The ", " location constraint").filter(|&name| name != "unspecified"))
}

/// The region in one of Amazon's host names, such as `b.s3.eu-west-1.amazonaws.com` or `s3-eu-west-1.amazonaws.com`.
pub fn region_of_host(host: &str) -> Option<&str> {
    let label = host.trim_end_matches(".cn").strip_suffix(".amazonaws.com")?.rsplit('.').next()?;
    let region = label.strip_prefix("s3-").unwrap_or(label);
    (region.matches('-').count() >= 2).then_some(region)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_is_found_however_the_body_names_it() {
        for body in [
            "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-2</Region></Error>",
            "<Message>the region 'us-east-1' is wrong; expecting 'eu-west-2'</Message><Region></Region>",
            "<Message>the region is wrong; expecting &#39;eu-west-2&#39;.</Message>",
            "<Endpoint>b.s3.eu-west-2.amazonaws.com</Endpoint>",
            "<Endpoint>b.s3-eu-west-2.amazonaws.com</Endpoint>",
            "<Message>The eu-west-2 location constraint is incompatible with this endpoint.</Message>",
        ] {
            assert_eq!(region_in(body), Some("eu-west-2"), "{body}");
        }
        for body in ["", "<Endpoint>a-b-c.s3.amazonaws.com</Endpoint>", "<Endpoint>s3.eu-west-2.example.com</Endpoint>"]
        {
            assert_eq!(region_in(body), None, "{body}");
        }
    }
}
