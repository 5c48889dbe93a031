//! A folder served on loopback as the bucket `b`, in the XML that S3 and Google share, with faults on demand.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    /// Empty for a listing.
    pub key: String,
    /// How many there have been for this key.
    pub turn: usize,
    pub authorization: String,
    /// Of the body that it asks for.
    pub bytes: u64,
}

#[derive(Clone, Copy)]
pub enum Conduct {
    Answer,
    Refuse(u16, &'static str),
    MovedTo(&'static str),
    /// This status and body.
    Fail(u16, &'static str),
    /// The usual answer, or a 403 if `true`, with these header lines too.
    WithHeaders(bool, &'static str),
    StopHalfway,
    HangUp,
    /// This text, with status 200.
    Reply(&'static str),
    /// A page of a listing that lacks the token for the next.
    GiveNoToken,
    /// As that, and from the first key on, wherever it was asked to start.
    GiveFirstPage,
    /// As that, unless a `marker` says where to start.
    KnowOnlyMarkers,
}

pub struct Bucket {
    pub port: u16,
    requests: Arc<Mutex<Vec<Request>>>,
}

pub struct Setup {
    pub page: usize,
    pub delay: Duration,
}

struct Server<F> {
    folder: PathBuf,
    keys: Vec<(String, u64)>,
    setup: Setup,
    conduct: F,
    requests: Arc<Mutex<Vec<Request>>>,
}

fn keys_below(folder: &Path, prefix: &str) -> Vec<(String, u64)> {
    let mut keys = Vec::new();
    for child in folder.read_dir().unwrap().map(Result::unwrap) {
        let (key, facts) = (prefix.to_owned() + child.file_name().to_str().unwrap(), child.path().metadata().unwrap());
        if facts.is_dir() {
            keys.extend(keys_below(&child.path(), &format!("{key}/")));
        } else {
            keys.push((key, facts.len()));
        }
    }
    keys.sort();
    keys
}

fn decoded(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap().as_bytes().to_vec();
    for piece in pieces {
        bytes.extend([&hex::decode(&piece[..2]).unwrap(), &piece.as_bytes()[2..]].concat());
    }
    String::from_utf8(bytes).unwrap()
}

impl Bucket {
    /// It serves until the process ends.
    pub fn serve(folder: PathBuf, setup: Setup, conduct: impl Fn(&Request) -> Conduct + Send + Sync + 'static) -> Self {
        Self::serve_through(|stream| stream, folder, setup, conduct)
    }

    /// `wrap` may put TLS around each connection.
    pub fn serve_through<S: Read + Write + Send + 'static>(
        wrap: impl Fn(TcpStream) -> S + Send + 'static,
        folder: PathBuf,
        setup: Setup,
        conduct: impl Fn(&Request) -> Conduct + Send + Sync + 'static,
    ) -> Self {
        let (listener, requests) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<_>>::default());
        let port = listener.local_addr().unwrap().port();
        let server =
            Arc::new(Server { keys: keys_below(&folder, ""), folder, setup, conduct, requests: requests.clone() });
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                stream.set_nodelay(true).unwrap();
                let (server, stream) = (server.clone(), wrap(stream));
                std::thread::spawn(move || server.converse(stream));
            }
        });
        Self { port, requests }
    }

    /// For `env`.
    pub fn variables(&self) -> String {
        format!(
            "AWS_ENDPOINT_URL=http://127.0.0.1:{} AWS_ACCESS_KEY_ID=DUMMY AWS_SECRET_ACCESS_KEY=dummysecret",
            self.port
        )
    }

    /// Since the last call.
    pub fn requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

impl<F: Fn(&Request) -> Conduct> Server<F> {
    fn converse(&self, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let head: Vec<_> =
                (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            if head.is_empty() || !self.answer(&head, stream.get_mut())? {
                return Ok(());
            }
        }
    }

    /// False to hang up.
    fn answer(&self, head: &[String], out: &mut impl Write) -> io::Result<bool> {
        std::thread::sleep(self.setup.delay);
        let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name)).unwrap_or_default();
        let words: Vec<_> = head[0].split(' ').collect();
        let (path, query) = words[1].split_once('?').unwrap_or((words[1], ""));
        let key = decoded(path.get("/b/".len()..).unwrap_or_default());
        let (mut status, mut more, mut length, mut body) = self.content(&key, query, header("range: bytes="))?;
        let request = {
            let mut requests = self.requests.lock().unwrap();
            let turn = 1 + requests.iter().filter(|earlier| earlier.key == key).count();
            let (method, authorization) = (words[0].into(), header("authorization: ").into());
            requests.push(Request { method, key, turn, authorization, bytes: length });
            requests.last().unwrap().clone()
        };
        let conduct = (self.conduct)(&request);
        match conduct {
            Conduct::HangUp => return Ok(false),
            Conduct::Refuse(refusal, code) => {
                (status, more, length, body) = text(refusal, format!("<Error><Code>{code}</Code></Error>"))
            }
            Conduct::MovedTo(region) => (status, more, length) = (301, format!("x-amz-bucket-region: {region}\r\n"), 0),
            Conduct::Fail(failure, reply) => (status, more, length, body) = text(failure, reply.into()),
            Conduct::WithHeaders(is_refused, lines) => {
                (status, more) = (if is_refused { 403 } else { status }, more + lines)
            }
            Conduct::KnowOnlyMarkers => {
                let query = query.replace("start-after=", "unknown=").replace("marker=", "start-after=");
                (status, more, length, body) = text(200, self.listing(&query, false))
            }
            Conduct::Reply(reply) => (status, more, length, body) = text(200, reply.into()),
            Conduct::GiveNoToken => (status, more, length, body) = text(200, self.listing(query, false)),
            Conduct::GiveFirstPage => (status, more, length, body) = text(200, self.listing("", false)),
            Conduct::Answer | Conduct::StopHalfway => {}
        }
        let facts = "ETag: \"1\"\r\nLast-Modified: Mon, 01 Jan 2024 00:00:00 GMT";
        out.write_all(format!("HTTP/1.1 {status} \r\nContent-Length: {length}\r\n{more}{facts}\r\n\r\n").as_bytes())?;
        let is_cut = matches!(conduct, Conduct::StopHalfway);
        let sent = if request.method == "HEAD" { 0 } else { length >> u8::from(is_cut) };
        io::copy(&mut BufReader::with_capacity(1 << 16, body.take(sent)), out)?;
        out.flush()?;
        Ok(!is_cut)
    }

    fn content(&self, key: &str, query: &str, range: &str) -> io::Result<Content> {
        if key.is_empty() {
            return Ok(text(200, self.listing(query, true)));
        }
        let Ok(place) = self.keys.binary_search_by(|(other, _)| other.as_str().cmp(key)) else {
            return Ok(text(404, "<Error><Code>NoSuchKey</Code></Error>".into()));
        };
        let (size, mut file) = (self.keys[place].1, File::open(self.folder.join(key))?);
        let Some((first, last)) = range.split_once('-') else { return Ok((200, String::new(), size, Box::new(file))) };
        let [first, last] = [first, last].map(|number| number.parse::<u64>().unwrap());
        file.seek(SeekFrom::Start(first))?;
        Ok((206, format!("Content-Range: bytes {first}-{last}/{size}\r\n"), last + 1 - first, Box::new(file)))
    }

    fn listing(&self, query: &str, has_token: bool) -> String {
        let value = |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name)).map(decoded);
        let prefix = value("prefix=").unwrap_or_default();
        let after = value("continuation-token=").or(value("start-after=")).unwrap_or_default();
        let keys: Vec<_> = self.keys.iter().filter(|(key, _)| key.starts_with(&prefix) && *key > after).collect();
        let item = |(key, size): &&(String, u64)| {
            format!(
                "<Contents><Key>{key}</Key><Size>{size}</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
            )
        };
        let mut items: String = keys.iter().take(self.setup.page).map(item).collect();
        let is_cut = keys.len() > self.setup.page;
        if is_cut && has_token {
            items += &format!("<NextContinuationToken>{}</NextContinuationToken>", keys[self.setup.page - 1].0);
        }
        format!("<ListBucketResult><IsTruncated>{is_cut}</IsTruncated>{items}</ListBucketResult>")
    }
}

/// A status, more headers, a length and a body.
type Content = (u16, String, u64, Box<dyn Read>);

fn text(status: u16, text: String) -> Content {
    (status, String::new(), text.len() as u64, Box::new(io::Cursor::new(text)))
}
