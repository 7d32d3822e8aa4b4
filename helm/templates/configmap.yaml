apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "clustermend.metadata" . | nindent 2 }}
data:
  clustermend.toml: |
    {{- /* A JSON scalar is valid TOML, and toJson writes 10000000 where Helm would write 1e+07. */}}
    {{- range $name, $value := .Values.settings }}
    {{- if not (kindIs "invalid" $value) }}
    {{ $name }} = {{ toJson $value }}
    {{- end }}
    {{- end }}
    {{- range $name, $_ := .Values.secretFiles }}
    {{ $name }} = "/etc/clustermend-secrets/{{ $name }}"
    {{- end }}
