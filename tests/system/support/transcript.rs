//! Writes what Kedge sends to the file that `TRANSCRIPT` names, for `tests/openapi.py` to check.

use std::{collections::HashMap, fs::File, io::Write, sync::LazyLock};

use kedge_sbi::{Request, Response, header};
use parking_lot::Mutex;
use serde_json::{Value, json};

/// Bulk tests repeat themselves, so only so many messages of one shape are kept.
const PER_SHAPE: usize = 20;

struct Transcript {
    file: File,
    shapes: HashMap<String, usize>,
}

static TRANSCRIPT: LazyLock<Option<Mutex<Transcript>>> = LazyLock::new(|| {
    let file = File::options().create(true).append(true).open(std::env::var_os("TRANSCRIPT")?).unwrap();
    Some(Mutex::new(Transcript { file, shapes: HashMap::new() }))
});

pub(super) fn request(request: &Request) {
    write(request, None, request.header(header::CONTENT_TYPE), &request.body);
}

pub(super) fn response(request: &Request, response: &Response) {
    write(request, Some(response.status.as_u16()), response.header(header::CONTENT_TYPE), &response.body);
}

fn write(request: &Request, status: Option<u16>, media_type: Option<&str>, body: &[u8]) {
    let Some(transcript) = &*TRANSCRIPT else { return };
    let body = String::from_utf8_lossy(body);
    let entry = json!({ "method": request.method.as_str(), "path": request.path, "status": status, "mediaType": media_type, "body": body });
    let operation = request
        .path
        .split('/')
        .filter(|segment| !segment.chars().skip(1).any(|c| c.is_ascii_digit() || c.is_ascii_uppercase()));
    let shape = format!(
        "{} {status:?} {} {}",
        request.method,
        operation.collect::<String>(),
        shape(&serde_json::from_str(&body).unwrap_or_default())
    );

    let transcript = &mut *transcript.lock();
    let seen = transcript.shapes.entry(shape).or_default();
    *seen += 1;
    if *seen <= PER_SHAPE {
        transcript.file.write_all(format!("{entry}\n").as_bytes()).unwrap();
    }
}

/// A body's attributes and the lengths of its strings.
fn shape(value: &Value) -> String {
    match value {
        Value::Object(members) => {
            members.iter().map(|(name, value)| format!("{name}({})", shape(value))).collect()
        }
        Value::Array(items) => items.iter().map(shape).collect(),
        Value::String(text) => text.len().to_string(),
        other => other.to_string(),
    }
}
