use kedge_keys::Octets;
use proptest::{prelude::*, test_runner::RngSeed};
use serde::Deserialize;
use serde_json::Value;

use super::*;

#[derive(Debug, PartialEq, Deserialize)]
struct Outer {
    id: Octets<1>,
    inner: Option<Vec<Inner>>,
}

#[derive(Debug, PartialEq, Deserialize)]
struct Inner {
    flag: bool,
}

#[test]
fn a_fault_is_classified_and_located_without_quoting_the_value() {
    use Cause::*;
    for (body, cause, detail) in [
        (r#"{}"#, MandatoryIeMissing, "/id: missing"),
        (r#"{"id":"secret"}"#, MandatoryIeIncorrect, "/id: expected 2 hex digits"),
        (r#"{"id":12}"#, MandatoryIeIncorrect, "/id: expected a string in quotes"),
        (
            r#"{"id":"00","inner":[{"flag":"secret"}]}"#,
            OptionalIeIncorrect,
            "/inner/0/flag: expected a boolean",
        ),
        (r#"{"id":"00","inner":[[true]]}"#, OptionalIeIncorrect, "/inner/0: expected an object"),
        (r#"{"id":"00","inner":[{}]}"#, MandatoryIeMissing, "/inner/0/flag: missing"),
        (r#"{"id":"00","a/b":[0,{"k":1,"\u006b":2}]}"#, InvalidMsgFormat, "/a~1b/1/k: duplicate key"),
        (r#"["00"]"#, InvalidMsgFormat, "the body is not valid: expected an object"),
        (
            r#"{"id":"00"} x"#,
            InvalidMsgFormat,
            "the body is not valid: trailing characters at line 1 column 13",
        ),
    ] {
        let problem = parse::<Outer>(body.as_bytes()).unwrap_err();
        assert_eq!((problem.cause(), problem.to_string().as_str()), (cause, detail));
    }
}

#[test]
fn nesting_ends_at_32_levels() {
    let nested = |levels| format!(r#"{{"id":"00","x":{}{}}}"#, "[".repeat(levels), "]".repeat(levels));
    assert!(parse::<Outer>(nested(31).as_bytes()).is_ok());
    let problem = parse::<Outer>(nested(32).as_bytes()).unwrap_err();
    assert!(problem.to_string().contains("deeper than 32"), "{problem}");
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        "\\PC{0,8}".prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 32, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec(("\\PC{0,4}", inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn valid_json_reads_as_serde_json_reads_it(value in any_json()) {
        prop_assert_eq!(parse::<Value>(value.to_string().as_bytes()), Ok(value));
    }

    #[test]
    fn unknown_attributes_are_ignored(value in any_json()) {
        let body = format!(r#"{{"unknown":{value},"id":"fF"}}"#);
        prop_assert_eq!(parse(body.as_bytes()), Ok(Outer { id: Octets([0xff]), inner: None }));
    }

    #[test]
    fn what_serde_json_refuses_is_refused(text in r#"[\[\]{}":,a1\\ ]{0,12}"#) {
        let theirs = serde_json::from_str::<Value>(&text);
        prop_assert!(theirs.is_ok() || parse::<Value>(text.as_bytes()).is_err());
    }
}
