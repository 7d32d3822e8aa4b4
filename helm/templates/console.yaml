{{- if .Values.console.enabled }}
{{- $name := printf "%s-console" (include "clustermend.fullname" .) }}
{{- $logins := list "api_tokens_file" "api_jwt_keys_file" "api_jwt_keys_url" }}
{{- $given := merge (dict) .Values.secretFiles .Values.settings }}
{{- if not (or (get $given "api_tokens_file") (get $given "api_jwt_keys_file") (get $given "api_jwt_keys_url") .Values.extraEnv .Values.extraEnvFrom) }}
{{- fail (printf "the console needs logins: set one of %s" (join ", " $logins)) }}
{{- end }}
{{- $port := int (.Values.settings.api_port | default 8470) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "clustermend.consoleMetadata" . | nindent 2 }}
spec:
  replicas: {{ int .Values.console.replicaCount }}
  selector:
    matchLabels:
      {{- include "clustermend.consoleSelector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "clustermend.podLabels" (list . "console") | nindent 8 }}
      annotations:
        {{- include "clustermend.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "clustermend.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ ceil .Values.settings.shutdown_seconds | add 10 }}
      containers:
        - name: console
          command: [clustermend, serve, --api-host, 0.0.0.0]
          ports:
            - {name: api, containerPort: {{ $port }}}
          {{- include "clustermend.probes" (list . "api") | nindent 10 }}
          resources:
            {{- toYaml .Values.console.resources | nindent 12 }}
          {{- include "clustermend.container" . | nindent 10 }}
      {{- include "clustermend.volumes" . | nindent 6 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "clustermend.consoleMetadata" . | nindent 2 }}
spec:
  selector:
    {{- include "clustermend.consoleSelector" . | nindent 4 }}
  ports:
    - {name: http, port: 80, targetPort: api}
{{- with .Values.console.ingress }}
{{- if .enabled }}
{{- $host := required "console.ingress.host is needed" .host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "clustermend.consoleMetadata" $ | nindent 2 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .tlsSecret }}
  tls:
    - {hosts: [{{ quote $host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ $name }}, port: {name: http}}
{{- end }}
{{- end }}
{{- end }}
