{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "clustermend.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "clustermend.releaseSelector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: http}]
      from:
        - podSelector:
            matchLabels:
              {{- include "clustermend.releaseSelector" . | nindent 14 }}
        {{- with .Values.networkPolicy.ingressFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- if .Values.console.enabled }}
    - ports: [{port: api}]
      {{- with .Values.console.ingressFrom }}
      from:
        {{- toYaml (concat . $.Values.networkPolicy.ingressFrom) | nindent 8 }}
      {{- end }}
    {{- end }}
  egress:
    {{- with .Values.networkPolicy.egress }}
    {{- toYaml . | nindent 4 }}
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    # For `helm test`.
    - ports: [{port: http}]
      to:
        - podSelector:
            matchLabels:
              {{- include "clustermend.workerSelector" $ | nindent 14 }}
    {{- else }}
    - {}
    {{- end }}
{{- end }}
