apiVersion: v2
name: kedge
description: AUSF, AAnF, the NEF's AKMA API and PKMF of a 5G core, as sets of members on Redis
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
