apiVersion: v2
name: tuplesync
description: Keeps OpenFGA's tuples in step with an application's events.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
