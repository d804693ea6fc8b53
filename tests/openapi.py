#!/usr/bin/env python3
"""Checks every body that Kedge sent during the tests against 3GPP's OpenAPI files.

TRANSCRIPT=$PWD/target/transcript tests/run
tests/openapi.py FOLDER target/transcript
"""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import yaml
from jsonschema import Draft4Validator, FormatChecker

Schema = dict[str, Any]

FILES = {
    "nausf-auth": "TS29509_Nausf_UEAuthentication.yaml",
    "nausf-sorprotection": "TS29509_Nausf_SoRProtection.yaml",
    "nausf-upuprotection": "TS29509_Nausf_UPUProtection.yaml",
    "naanf-akma": "TS29535_Naanf_AKMA.yaml",
    "3gpp-akma": "TS29522_AKMA.yaml",
    "npkmf-keyrequest": "TS29559_Npkmf_PKMFKeyRequest.yaml",
    "npkmf-userid": "TS29559_Npkmf_UserId.yaml",
    "nbsp-gba": "TS29309_Nbsp_GBA.yaml",
    "nnrf-disc": "TS29510_Nnrf_NFDiscovery.yaml",
    "nnrf-nfm": "TS29510_Nnrf_NFManagement.yaml",
    "oauth2": "TS29510_Nnrf_AccessToken.yaml",
    "nudm-ee": "TS29503_Nudm_EE.yaml",
    "nudm-sdm": "TS29503_Nudm_SDM.yaml",
    "nudm-ueau": "TS29503_Nudm_UEAU.yaml",
    "nudm-uecm": "TS29503_Nudm_UECM.yaml",
    "nudm-ueid": "TS29503_Nudm_UEID.yaml",
}

# What no OpenAPI file describes: the admin listener, gRPC, and the empty answers at Kedge's callbacks.
OWN_PATHS = re.compile(r"/(orders|status|grpc\..*|kedge-.*)")

# What Kedge sends. The check fails if one of these is missing from the transcript, or another is in it.
EXPECTED = {
    "response POST nausf-auth/ue-authentications",
    "response PUT nausf-auth/ue-authentications/{authCtxId}/5g-aka-confirmation",
    "response DELETE nausf-auth/ue-authentications/{authCtxId}/5g-aka-confirmation",
    "response POST nausf-auth/ue-authentications/{authCtxId}/eap-session",
    "response DELETE nausf-auth/ue-authentications/{authCtxId}/eap-session",
    "response POST nausf-auth/ue-authentications/deregister",
    "response POST nausf-auth/rg-authentications",
    "response POST nausf-sorprotection/{supi}/ue-sor",
    "response POST nausf-upuprotection/{supi}/ue-upu",
    "request GET nudm-ueau/{supiOrSuci}/security-information-rg",
    "request POST naanf-akma/remove-context",
    "response POST naanf-akma/register-anchorkey",
    "response POST naanf-akma/retrieve-applicationkey",
    "response POST naanf-akma/remove-context",
    "request POST naanf-akma/register-anchorkey",
    "request POST nudm-ueau/{supiOrSuci}/security-information/generate-auth-data",
    "request POST nudm-ueau/{supi}/auth-events",
    "request PUT nudm-ueau/{supi}/auth-events/{authEventId}",
    "response POST 3gpp-akma/retrieve",
    "response POST npkmf-keyrequest/prose-keys/request",
    "response POST npkmf-userid/resolve-id",
    "request POST naanf-akma/retrieve-applicationkey",
    "request POST naanf-akma/disabled",
    "request POST nbsp-gba/push-info-retrieval",
    "request GET nnrf-disc/nf-instances",
    "request PUT nnrf-nfm/nf-instances/{nfInstanceID}",
    "request PATCH nnrf-nfm/nf-instances/{nfInstanceID}",
    "request DELETE nnrf-nfm/nf-instances/{nfInstanceID}",
    "request POST oauth2/oauth2/token",
    "request POST nudm-ee/{ueIdentity}/ee-subscriptions",
    "request DELETE nudm-ee/{ueIdentity}/ee-subscriptions/{subscriptionId}",
    "request GET nudm-sdm/{ueId}/id-translation-result",
    "request GET nudm-sdm/{supi}/prose-data",
    "request POST nudm-uecm/{ueId}/registrations/trigger-auth",
    "request POST nudm-ueid/deconceal",
}


class Apis:
    def __init__(self, folder: Path) -> None:
        self.load = cache(lambda name: yaml.safe_load((folder / name).read_text().replace("\t", " ")))
        self.add_later_release_18()

    def add_later_release_18(self) -> None:
        """Adds what files from before June 2024 lack (TS 29.522 V18.9.0 5.14, TS 29.503 V18.9.0 5.3.2.16)."""
        schemas = self.load(FILES["3gpp-akma"])["components"]["schemas"]
        schemas["AkmaAfKeyRequest"]["properties"].setdefault("notifUri", {"type": "string", "pattern": "^https?://"})
        notification = {"type": "object", "required": ["aKId"], "properties": {"aKId": schemas["AKId"]}}
        # The tests' AFs take their notifications at this path.
        self.load(FILES["naanf-akma"])["paths"]["/disabled"] = {
            "post": {"requestBody": {"content": {"application/json": {"schema": notification}}}}
        }
        paths = self.load(FILES["nudm-uecm"])["paths"]
        early = paths.get("/{ueId}/registrations/auth-trigger")
        trigger = early or paths["/{ueId}/registrations/trigger-auth"]
        paths["/{ueId}/registrations/trigger-auth"] = {"post": trigger["get"]}

    def follow(self, node: Schema, file: str) -> tuple[Schema, str]:
        """The node that a chain of references ends in, and its file."""
        while "$ref" in node:
            other, _, pointer = node["$ref"].partition("#/")
            file = other or file
            node = self.load(file)
            for name in pointer.split("/"):
                node = node[name]
        return node, file

    def schema(self, node: Schema, file: str, value: Any) -> Schema:
        """Plain JSON Schema, resolved as deep as `value` goes.

        An attribute that is not declared is an error here, since it can only be a misspelling.
        """
        node, file = self.follow(node, file)
        schema = dict(node)
        for keyword in {"oneOf", "anyOf", "allOf"} & node.keys():
            schema[keyword] = [self.schema(branch, file, value) for branch in node[keyword]]
        if isinstance(value, list) and "items" in node:
            schema["items"] = [self.schema(node["items"], file, item) for item in value]
        if isinstance(value, dict) and {"properties", "additionalProperties"} & node.keys():
            declared = {name: node.get("properties", {}).get(name, node.get("additionalProperties")) for name in value}
            schema["properties"] = {
                name: self.schema(member, file, value[name])
                for name, member in declared.items()
                if isinstance(member, dict)
            }
            schema["additionalProperties"] = False
        return {} if value is None and node.get("nullable") else schema

    def operation(self, method: str, path: str) -> tuple[str, Schema, str] | None:
        """The name, description and file of the operation that a request goes to."""
        path = re.sub("^/disabled", "/naanf-akma/v1/disabled", path).replace("/oauth2/", "/oauth2/v1/oauth2/")
        found = re.fullmatch(r"/([^/]+)/v\d+(/[^?]*?)(/generate-(sor|upu)-data)?(\?.*)?", path)
        if not found or found[1] not in FILES:
            return None
        api, file = found[1], FILES[found[1]]
        for template, methods in self.load(file)["paths"].items():
            if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), found[2]) and method.lower() in methods:
                return f"{method} {api}{template}", methods[method.lower()], file
        return None

    def check(self, entry: Schema, seen: set[str]) -> Iterator[str]:
        """Everything that is wrong with one message."""
        status, operation = entry["status"], self.operation(entry["method"], entry["path"])
        if status is not None and status >= 400:
            message, file = self.follow({"$ref": "TS29571_CommonData.yaml#/components/responses/400"}, "")
        elif operation is None:
            if not OWN_PATHS.fullmatch(entry["path"]):
                yield "no such operation"
            return
        elif status is None:
            seen.add(f"request {operation[0]}")
            message, file = self.follow(operation[1].get("requestBody", {}), operation[2])
        elif status in (307, 308) and not entry["body"]:
            return
        elif str(status) in operation[1]["responses"]:
            seen.add(f"response {operation[0]}")
            message, file = self.follow(operation[1]["responses"][str(status)], operation[2])
        else:
            yield "the operation has no such status"
            return

        content = message.get("content", {})
        if not content and not entry["body"]:
            return
        if entry["mediaType"] not in content:
            yield f"the media type is {entry['mediaType']}, and should be one of {list(content)}"
            return
        is_form = entry["mediaType"] == "application/x-www-form-urlencoded"
        body = dict(parse_qsl(entry["body"])) if is_form else json.loads(entry["body"])
        schema = self.schema(content[entry["mediaType"]]["schema"], file, body)
        for error in Draft4Validator(schema, format_checker=FormatChecker()).iter_errors(body):
            yield f"{error.json_path}: {error.message}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="3GPP's OpenAPI files")
    parser.add_argument("transcript", type=Path)
    arguments = parser.parse_args()

    apis, seen = Apis(arguments.folder), set[str]()
    entries = [json.loads(line) for line in arguments.transcript.read_text().splitlines()]
    faults = [
        f"{entry['method']} {entry['path']} ({entry['status'] or 'request'}): {fault}"
        for entry in entries
        for fault in apis.check(entry, seen)
    ]
    faults += [f"never seen: {name}" for name in sorted(EXPECTED - seen)]
    faults += [f"not listed in EXPECTED: {name}" for name in sorted(seen - EXPECTED)]
    print(*faults, f"{len(entries)} messages of {len(seen)} kinds checked, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
