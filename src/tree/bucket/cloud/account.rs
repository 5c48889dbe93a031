//! Credentials and endpoints.
//!
//! object_store's builders fall back on an instance-metadata address, so none is built without credentials, and none
//! reads the environment by itself.

use std::sync::Arc;

use object_store::aws::{AmazonS3Builder, AwsCredential};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::list::PaginatedListStore;
use object_store::{ObjectStore, RetryConfig};
use zeroize::Zeroizing;

use super::error::region_of_host;
use super::http::Http;
use crate::diagnostics::{Error, Escaped, Result, describe_io};
use crate::platform;
use crate::tree::bucket::{Address, Cloud, Credentials, Login, Server};

pub trait Store: ObjectStore + PaginatedListStore {}

impl<T: ObjectStore + PaginatedListStore> Store for T {}

pub struct Account {
    pub store: Arc<dyn Store>,
    /// The server's host name, for messages.
    pub host: String,
    /// What to check if the credentials are refused. `None` if none are sent.
    pub variables: Option<&'static str>,
}

type SecretText = Zeroizing<String>;

/// A placeholder for a credential that is never sent. It keeps a builder from looking for a real one.
const UNUSED: &str = "none";

/// The environment variables that hold this cloud's credentials, for a message.
fn variables(cloud: Cloud) -> &'static str {
    match cloud {
        Cloud::S3 => "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY (and AWS_ENDPOINT_URL, unless it is Amazon's)",
        Cloud::Google => "GOOGLE_APPLICATION_CREDENTIALS, or GOOGLE_OAUTH_ACCESS_TOKEN",
        Cloud::Azure => {
            "AZURE_STORAGE_ACCOUNT with AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN, or AZURE_STORAGE_CONNECTION_STRING"
        }
    }
}

fn missing(cloud: Cloud) -> Error {
    Error::key(format!("there are no credentials for it: set {}", variables(cloud)))
        .hint("the export of a cloud store has them too: pass it as --key-file; a public bucket takes --anonymous")
}

/// The error for malformed credentials. It replaces object_store's own, which may quote them.
fn unusable(cloud: Cloud) -> Error {
    Error::key(format!("its credentials are in no form that can be used: check {}", variables(cloud)))
}

/// The value of the first of these environment variables that is set and not empty.
fn variable(names: &[&str]) -> Option<SecretText> {
    let mut values = names
        .iter()
        .filter_map(|name| platform::variable(name))
        .map(|value| Zeroizing::new(value.to_string_lossy().trim().to_owned()));
    values.find(|value| !value.is_empty())
}

/// Checks that a credential can go into an HTTP header, since object_store panics otherwise.
fn header_value(text: &[u8], cloud: Cloud) -> Result<&str> {
    std::str::from_utf8(text)
        .ok()
        .filter(|text| text.bytes().all(|byte| byte.is_ascii_graphic()))
        .ok_or_else(|| unusable(cloud))
}

fn host_label<'t>(text: &'t str, what: &str) -> Result<&'t str> {
    let is_plain = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_plain { Ok(text) } else { Err(Error::usage(format!("{what} may have only letters, digits and hyphens"))) }
}

/// Checks an endpoint's URL. Returns it normalised, and its host for messages.
fn endpoint(url: &str, what: &str) -> Result<(String, String)> {
    let is_plain = |url: &reqwest::Url| {
        let is_usual = |byte: u8| byte.is_ascii_alphanumeric() || b":/.-_~[]%".contains(&byte);
        matches!(url.scheme(), "http" | "https") && url.as_str().bytes().all(is_usual)
    };
    let checked = reqwest::Url::parse(url).ok().filter(is_plain);
    let url = checked.ok_or_else(|| Error::usage(format!("{what} has to be a URL such as https://host:9000")))?;
    Ok((url.as_str().trim_end_matches('/').into(), url.authority().into()))
}

/// Turns off object_store's retries. [`Client`](super::client::Client) has its own, which also cover listings and
/// bodies that stop halfway.
fn no_retries() -> RetryConfig {
    RetryConfig { max_retries: 0, ..RetryConfig::default() }
}

/// Fails if the export names a private server: without an endpoint, its credentials would go to the public cloud.
/// `what` is the variable to set.
fn refuse_private(server: Option<&Server>, cloud: Cloud, what: &str) -> Result<()> {
    let domains: &[&str] = match cloud {
        Cloud::S3 => &[".amazonaws.com", ".amazonaws.com.cn"],
        Cloud::Google => &[".googleapis.com"],
        Cloud::Azure => &[".blob.core.windows.net"],
    };
    let is_private = |server: &&Server| !domains.iter().any(|domain| format!(".{}", server.host).ends_with(domain));
    let Some(Server { host, url }) = server.filter(is_private) else { return Ok(()) };
    let host = Escaped(host.as_bytes());
    let message = format!("the export says that the bucket is on {host}, but fmtx takes an endpoint only from {what}");
    Err(Error::usage(message).hint(format!("if that is your server, set {what}={url}")))
}

/// Checks that a service account's file exists, since object_store's errors are not shown. `origin` is what gave the
/// path.
fn readable<'p>(path: &'p str, origin: &str) -> Result<&'p str> {
    let Err(error) = std::fs::metadata(path) else { return Ok(path) };
    // The key itself may have been put where its path belongs.
    if path.contains(['{', '\n']) {
        return Err(unusable(Cloud::Google));
    }
    let path = Escaped(path.as_bytes());
    let message =
        format!("cannot read the service account's file {path}, which {origin} names: {}", describe_io(&error));
    Err(Error::key(message).hint(
        "fetch it from the computer that made the backup, or make a new key; then set GOOGLE_APPLICATION_CREDENTIALS",
    ))
}

fn amazon_endpoint(region: &str) -> String {
    let country = if region.starts_with("cn-") { ".cn" } else { "" };
    format!("https://s3.{region}.amazonaws.com{country}")
}

impl Account {
    /// Builds the client. `region` is where S3 has said that the bucket is.
    pub fn new(address: &Address, credentials: &dyn Credentials, region: Option<&str>) -> Result<Self> {
        let (store, host) = match address.cloud {
            Cloud::S3 => s3(address.bucket, credentials, region),
            Cloud::Google => google(address.bucket, credentials),
            Cloud::Azure => azure(address.bucket, credentials),
        }?;
        Ok(Self { store, host, variables: (!credentials.is_anonymous()).then(|| variables(address.cloud)) })
    }
}

/// An object_store client, and its host for messages.
type Built = Result<(Arc<dyn Store>, String)>;

fn s3(bucket: &str, credentials: &dyn Credentials, region: Option<&str>) -> Built {
    let cloud = Cloud::S3;
    let is_anonymous = credentials.is_anonymous();
    let keys = variable(&["AWS_ACCESS_KEY_ID"]).zip(variable(&["AWS_SECRET_ACCESS_KEY"]));
    let url = variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]);
    let server = if url.is_none() { credentials.server(keys.is_none() && !is_anonymous) } else { None };
    refuse_private(server.as_ref(), cloud, "AWS_ENDPOINT_URL")?;
    let text = |bytes: &[u8]| header_value(bytes, cloud).map(String::from);
    let credential = match keys {
        _ if is_anonymous => AwsCredential { key_id: UNUSED.into(), secret_key: UNUSED.into(), token: None },
        Some((id, secret)) => {
            let token = variable(&["AWS_SESSION_TOKEN"]).map(|token| text(token.as_bytes())).transpose()?;
            AwsCredential { key_id: text(id.as_bytes())?, secret_key: secret.to_string(), token }
        }
        None => {
            let login = credentials.login()?.ok_or_else(|| missing(cloud))?;
            AwsCredential { key_id: text(login.id.as_bytes())?, secret_key: text(&login.secret)?, token: None }
        }
    };
    let stated = variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]);
    let region = region
        .or(stated.as_ref().map(|region| region.as_str()))
        .or_else(|| region_of_host(&server.as_ref()?.host))
        .unwrap_or("us-east-1");
    let region = host_label(region, "AWS_REGION")?;
    let (url, host) = endpoint(url.as_deref().unwrap_or(&amazon_endpoint(region)), "AWS_ENDPOINT_URL")?;
    let mut builder = AmazonS3Builder::new()
        .with_bucket_name(bucket)
        .with_access_key_id(&credential.key_id)
        .with_secret_access_key(&credential.secret_key)
        .with_skip_signature(is_anonymous)
        .with_region(region)
        .with_endpoint(url)
        .with_retry(no_retries());
    if let Some(token) = &credential.token {
        builder = builder.with_token(token);
    }
    let http = if is_anonymous { Http::new()? } else { Http::new()?.signing_as(credential, region) };
    Ok((Arc::new(builder.with_http_connector(http).build().map_err(|_| unusable(cloud))?), host))
}

fn google(bucket: &str, credentials: &dyn Credentials) -> Built {
    let cloud = Cloud::Google;
    let builder = GoogleCloudStorageBuilder::new().with_bucket_name(bucket);
    let from_environment = if credentials.is_anonymous() {
        Some(builder.clone().with_bearer_token(UNUSED).with_skip_signature(true))
    } else {
        with_google_variables(builder.clone())?
    };
    // The URL is always set, or a service account's file could name another server.
    let url = match variable(&["STORAGE_EMULATOR_HOST", "GOOGLE_BASE_URL"]) {
        Some(url) if url.contains("://") => url.to_string(),
        Some(host) => format!("http://{}", *host),
        None => {
            refuse_private(credentials.server(from_environment.is_none()).as_ref(), cloud, "STORAGE_EMULATOR_HOST")?;
            "https://storage.googleapis.com".into()
        }
    };
    let builder = match from_environment {
        Some(builder) => builder,
        None => {
            let login = credentials.login()?.ok_or_else(|| missing(cloud))?;
            builder.with_service_account_path(readable(&service_account_path(&login)?, "the export")?)
        }
    };
    let (url, host) = endpoint(&url, "STORAGE_EMULATOR_HOST")?;
    let builder = builder.with_base_url(&url).with_retry(no_retries()).with_http_connector(Http::new()?);
    Ok((Arc::new(builder.build().map_err(|_| unusable(cloud))?), host))
}

fn service_account_path(login: &Login) -> Result<SecretText> {
    let text = std::str::from_utf8(&login.secret).map_err(|_| unusable(Cloud::Google))?;
    if !login.names_variable {
        return Ok(text.to_owned().into());
    }
    variable(&[text]).ok_or_else(|| {
        let name = Escaped(text.as_bytes());
        Error::key(format!("the export takes the service account's file from the variable {name}, which is not set"))
            .hint("set it, or GOOGLE_APPLICATION_CREDENTIALS, to the path of that file")
    })
}

/// Adds Google's credentials from the environment. `None` if it has none.
fn with_google_variables(builder: GoogleCloudStorageBuilder) -> Result<Option<GoogleCloudStorageBuilder>> {
    Ok(Some(if let Some(token) = variable(&["GOOGLE_OAUTH_ACCESS_TOKEN", "GOOGLE_BEARER_TOKEN"]) {
        builder.with_bearer_token(header_value(token.as_bytes(), Cloud::Google)?)
    } else if let Some(key) = variable(&["GOOGLE_SERVICE_ACCOUNT_KEY"]) {
        builder.with_service_account_key(&*key)
    } else if let Some(path) = variable(&["GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH"]) {
        builder.with_service_account_path(readable(&path, "the environment")?)
    } else if let Some(path) = variable(&["GOOGLE_APPLICATION_CREDENTIALS"]) {
        builder.with_application_credentials(readable(&path, "GOOGLE_APPLICATION_CREDENTIALS")?)
    } else {
        return Ok(None);
    }))
}

fn azure(container: &str, credentials: &dyn Credentials) -> Built {
    let cloud = Cloud::Azure;
    let is_anonymous = credentials.is_anonymous();
    let connection = variable(&["AZURE_STORAGE_CONNECTION_STRING"]).unwrap_or_default();
    let setting = |key: &str, names: &[&str]| {
        let mut pairs = connection.split(';').filter_map(|pair| pair.trim().split_once('='));
        let stated = pairs.find(|(name, _)| name.eq_ignore_ascii_case(key));
        stated.map(|(_, value)| Zeroizing::new(value.to_owned())).or_else(|| variable(names))
    };
    let account = setting("AccountName", &["AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"]);
    let key = setting("AccountKey", &["AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY"]);
    let signature = setting("SharedAccessSignature", &["AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"]);
    let suffix = setting("EndpointSuffix", &[]);
    let emulator = variable(&["AZURITE_BLOB_STORAGE_URL"]).zip(account.as_ref());
    let url = setting("BlobEndpoint", &["AZURE_STORAGE_ENDPOINT", "AZURE_STORAGE_SERVICE_ENDPOINT", "AZURE_ENDPOINT"])
        .or(emulator.map(|(url, account)| format!("{}/{}", url.trim_end_matches('/'), **account).into()));
    // Only a key needs the account's name, once there is an endpoint.
    let needs_no_name = url.is_some() && (is_anonymous || signature.is_some());
    let account = account.map(|name| name.to_string()).or_else(|| needs_no_name.then(|| "unnamed".into()));
    let secret = if is_anonymous { Some(String::from(UNUSED).into()) } else { key.or(signature) };
    let from_environment = account.zip(secret);
    if url.is_none() && suffix.is_none() {
        let server = credentials.server(from_environment.is_none() && !is_anonymous);
        refuse_private(server.as_ref(), cloud, "AZURE_STORAGE_ENDPOINT")?;
    }
    let (account, secret) = match from_environment {
        Some(pair) => pair,
        None if is_anonymous => {
            return Err(Error::usage("nothing says whose container it is: set AZURE_STORAGE_ACCOUNT"));
        }
        None => {
            let login = credentials.login()?.ok_or_else(|| missing(cloud))?;
            (login.id, header_value(&login.secret, cloud)?.to_owned().into())
        }
    };
    let account = host_label(&account, "the name of an Azure account")?;
    let own = format!("https://{account}.blob.{}", suffix.as_ref().map_or("core.windows.net", |suffix| suffix));
    let (url, host) = endpoint(url.as_deref().unwrap_or(&own), "AZURE_STORAGE_ENDPOINT")?;
    let (kind, key) = if secret.contains("sig=") {
        ("sas_token", AzureConfigKey::SasKey)
    } else {
        ("access_key", AzureConfigKey::AccessKey)
    };
    let builder = MicrosoftAzureBuilder::new()
        .with_container_name(container)
        .with_account(account)
        .with_config(AzureConfigKey::CredentialType, kind)
        .with_config(key, &*secret)
        .with_skip_signature(is_anonymous)
        .with_endpoint(url)
        .with_retry(no_retries())
        .with_http_connector(Http::new()?);
    Ok((Arc::new(builder.build().map_err(|_| unusable(cloud))?), host))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chinas_regions_have_a_domain_of_their_own() {
        assert_eq!(amazon_endpoint("cn-north-1"), "https://s3.cn-north-1.amazonaws.com.cn");
        assert_eq!(amazon_endpoint("ca-central-1"), "https://s3.ca-central-1.amazonaws.com");
        assert_eq!(region_of_host("s3.cn-northwest-1.amazonaws.com.cn"), Some("cn-northwest-1"));
    }

    #[test]
    fn only_a_host_in_the_providers_domain_is_its_own() {
        let is_own = |cloud, host: &str| {
            refuse_private(Some(&Server { host: host.into(), url: String::new() }), cloud, "X").is_ok()
        };
        assert!(is_own(Cloud::S3, "s3.amazonaws.com") && is_own(Cloud::S3, "s3.cn-north-1.amazonaws.com.cn"));
        assert!(is_own(Cloud::Azure, "blob.core.windows.net") && is_own(Cloud::Google, "storage.googleapis.com"));
        for host in ["nas", "notamazonaws.com", "s3.amazonaws.com.example.org", "storage.googleapis.com"] {
            assert!(!is_own(Cloud::S3, host), "{host}");
        }
    }
}
